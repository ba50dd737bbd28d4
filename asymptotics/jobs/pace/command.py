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

_MOST_STATES = 4  # that are printed for a person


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
    from ionic.core.table import Table

    (made,) = choice.make()
    if trace_file:
        require_result_path("--trace", trace_file, output.overwrite)
        if trace_file.resolve() in map(Path.resolve, output.out):
            raise InputError("--trace and --out name the same file; give each its own")
        store(trace(made, schedule, state, 0.1 if dt is None else dt), trace_file, output.overwrite)
    elif dt is not None:
        raise InputError("--dt spaces the samples of --trace; the solver chooses its own steps")
    result = pace(made, schedule, state=state)
    if len(made.states) <= _MOST_STATES or output.csv:
        output.deliver(result)
    else:
        beats = result[made.name]
        shown = Table({name: beats[name] for name in beats if name not in made.state_names[1:]}, beats.units)
        output.deliver(result, notes=["--csv and --out give all the states at each stimulus."], shown=[shown])
