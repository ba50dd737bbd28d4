"""restitution dynamic"""

from typing import TYPE_CHECKING

import click

from asymptotics.cli import options
from asymptotics.cli.bcls import bcl_options

if TYPE_CHECKING:
    from asymptotics.cli.output import Output
    from asymptotics.models.setup import Setup


@click.command("dynamic")
@options.models_option("ode")
@bcl_options("from 1000 down by 25, while there is a 1:1 orbit")
@options.setup_options
@options.output_options
def command(models: tuple[str, ...], bcls: list[float] | None, setup: "Setup", output: "Output") -> None:
    """Find the dynamic restitution curve and its slope, from true steady states."""
    from asymptotics.jobs.dynamic.job import dynamic, remarks
    from asymptotics.models.registry import make_model

    result = dynamic([make_model(name, setup) for name in models], bcls)
    output.deliver(result, notes=remarks(result))
