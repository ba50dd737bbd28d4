"""restitution dynamic"""

from typing import TYPE_CHECKING

import click

from asymptotics.cli import options
from asymptotics.cli.bcls import bcl_options
from asymptotics.cli.models import Choice, model_options

if TYPE_CHECKING:
    from asymptotics.cli.output import Output


@click.command("dynamic")
@model_options("ode")
@bcl_options("from 1000 down by 25, while there is a 1:1 orbit")
@options.output_options
def command(choice: Choice, bcls: list[float] | None, output: "Output") -> None:
    """Find the dynamic restitution curve and its slope, from true steady states."""
    from asymptotics.jobs.dynamic.job import dynamic, remarks

    result = dynamic(choice.make(), bcls)
    output.deliver(result, notes=remarks(result))
