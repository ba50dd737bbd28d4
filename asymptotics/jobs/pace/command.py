"""restitution pace"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli import options
from asymptotics.cli.models import Choice, model_options
from asymptotics.cli.schedules import schedule_options
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from asymptotics.cli.output import Output
    from ionic.core.schedule import Schedule


@click.command("pace")
@model_options("ode", several=False)
@schedule_options
@options.state_option
@click.option("--trace", "trace_file", type=options.FILE, help="Store the states against time (.h5 or .csv).")
@click.option("--dt", type=float, metavar="MS", help="The time between the trace's samples.  [default: 0.1]")
@options.output_options
def command(
    choice: Choice,
    schedule: "Schedule",
    state: list[float] | None,
    trace_file: Path | None,
    dt: float | None,
    output: "Output",
) -> None:
    """Pace one model on one schedule, and print its beats."""
    from asymptotics.cli.output import require_result_path, store
    from asymptotics.jobs.pace.job import pace, trace

    (made,) = choice.make()
    if trace_file:
        require_result_path("--trace", trace_file, output.overwrite)
        if trace_file.resolve() in map(Path.resolve, output.out):
            raise InputError("--trace and --out name the same file; give each its own")
        store(trace(made, schedule, state, 0.1 if dt is None else dt), trace_file, output.overwrite)
    elif dt is not None:
        raise InputError("--dt spaces the samples of --trace; the solver chooses its own steps")
    output.deliver(pace(made, schedule, state=state))
