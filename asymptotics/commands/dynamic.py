"""restitution dynamic"""

from typing import TYPE_CHECKING

import click

from asymptotics.commands import _options as options
from asymptotics.commands._bcls import bcl_options

if TYPE_CHECKING:
    from asymptotics.commands._output import Output
    from asymptotics.setup import Setup


@click.command("dynamic")
@options.models_option("ode")
@bcl_options("from 1000 down by 25, while there is a 1:1 orbit")
@options.setup_options
@options.output_options
def command(models: tuple[str, ...], bcls: list[float] | None, setup: "Setup", output: "Output") -> None:
    """Find the dynamic restitution curve and its slope, from true steady states."""
    from asymptotics.models import make_model
    from asymptotics.protocols.restitution_curves import dynamic, remarks

    result = dynamic([make_model(name, setup) for name in models], bcls)
    output.deliver(result, notes=remarks(result))
