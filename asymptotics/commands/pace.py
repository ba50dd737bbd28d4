"""restitution pace"""

from typing import TYPE_CHECKING

import click

from asymptotics.commands import _options as options

if TYPE_CHECKING:
    from asymptotics.commands._output import Output
    from asymptotics.setup import Setup
    from ionic.schedule import Schedule


@click.command("pace")
@options.model_option
@options.schedule_options
@options.state_option
@options.setup_options
@options.tolerance_option
@options.output_options
def command(
    model: str,
    schedule: "Schedule",
    state: list[float] | None,
    setup: "Setup",
    tolerance: float,
    output: "Output",
) -> None:
    """Pace one model on one schedule, and print its beats."""
    from asymptotics.models import make_model
    from asymptotics.pacing import pace

    output.deliver(pace(make_model(model, setup, tolerance), schedule, state=state))
