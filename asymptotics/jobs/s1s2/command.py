"""restitution s1s2"""

import dataclasses
from typing import TYPE_CHECKING

import click

from asymptotics.cli import options
from asymptotics.cli.bcls import bcl_options
from asymptotics.cli.models import Choice, model_options

if TYPE_CHECKING:
    from asymptotics.cli.output import Output


@click.command("s1s2")
@model_options("ode")
@bcl_options("1000", "--s1")
@click.option(
    "--s2",
    type=options.Numbers(),
    metavar="MS,MS,...",
    help="The test intervals.  [default: from twice S1 down to the refractory limit]",
)
@click.option("--points", default=40, show_default=True, metavar="N", help="How many, without --s2.")
@click.option(
    "--perturbation", type=float, metavar="MS", help="Take S12 from S1 + MS and S1 - MS, not as a derivative."
)
@click.option(
    "--slopes", is_flag=True, help="Give the slopes and refractory limits alone, a row for each S1."
)
@options.output_options
def command(
    choice: Choice,
    bcls: list[float] | None,
    s2: list[float] | None,
    points: int,
    perturbation: float | None,
    slopes: bool,
    output: "Output",
) -> None:
    """Find S1-S2 restitution curves, their local slopes and the refractory limit."""
    from asymptotics.jobs.s1s2.job import remarks, s1s2

    result = s1s2(choice.make(), bcls or 1000.0, s2=s2, points=points, perturbation=perturbation)
    if slopes:
        result = dataclasses.replace(result, tables={"slopes": result["slopes"], **result.tables})
    output.deliver(result, [] if slopes else ["slopes"], remarks(result))
