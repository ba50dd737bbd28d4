"""restitution steady"""

from typing import TYPE_CHECKING

import click

from asymptotics.commands import _options as options
from asymptotics.commands._bcls import bcl_options

if TYPE_CHECKING:
    from asymptotics.commands._output import Output
    from asymptotics.setup import Setup


@click.command("steady")
@options.models_option("ode")
@bcl_options("1000")
@click.option("--thresholds", is_flag=True, help="Find the BCLs at which alternans and block set in.")
@click.option("--down-and-up", is_flag=True, help="Also step down through the BCLs, and up again.")
@options.setup_options
@options.output_options
def command(
    models: tuple[str, ...],
    bcls: list[float] | None,
    thresholds: bool,
    down_and_up: bool,
    setup: "Setup",
    output: "Output",
) -> None:
    """Solve for periodic orbits and their stability, and name the rhythms."""
    from asymptotics.models import make_model
    from asymptotics.protocols.steady_states import remarks, steady

    made = [make_model(name, setup) for name in models]
    result = steady(made, bcls or 1000.0, thresholds=thresholds, down_and_up=down_and_up)
    output.deliver(result, notes=remarks(result))
