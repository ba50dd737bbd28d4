"""restitution benchmark"""

from typing import TYPE_CHECKING

import click

from asymptotics.cli import options

if TYPE_CHECKING:
    from asymptotics.cli.output import Output
    from asymptotics.models.setup import Setup


@click.command("benchmark")
@click.option("--bcl", type=float, default=1000.0, show_default=True, metavar="MS", help="The pacing.")
@click.option(
    "--tolerances", type=options.Numbers(), metavar="MS,MS,...", help="The ODE's.  [default: 0.1 to 1e-6]"
)
@options.setup_options
@options.output_options
def command(bcl: float, tolerances: list[float] | None, setup: "Setup", output: "Output") -> None:
    """Measure the cost and the error of a beat, in the ODE and in each map."""
    from asymptotics.jobs.benchmark.job import COMPARED_BEATS, TOLERANCES, benchmark

    result = benchmark(setup.cell(), bcl, tolerances=tolerances or TOLERANCES)
    legend = (
        "Costs are for one stimulus on one thread: of one cell, and of each of many. Errors in APD, and "
        f"disagreements on capture, are over {COMPARED_BEATS} stimuli, against the ODE at its tightest."
    )
    output.deliver(result, notes=[] if output.csv else [legend])
