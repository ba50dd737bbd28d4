"""restitution steady"""

from typing import TYPE_CHECKING

import click

from asymptotics.commands import _options as options
from ionic.errors import InputError, as_count, as_positive

if TYPE_CHECKING:
    from asymptotics.commands._output import Output
    from asymptotics.setup import Setup


@click.command("steady")
@options.models_option("ode")
@click.option("--bcl", type=options.Numbers(), metavar="MS,MS,...", help="The BCLs.  [default: 1000]")
@click.option(
    "--range", "span", type=options.Numbers(), metavar="FROM,TO,COUNT", help="Evenly spaced BCLs instead."
)
@click.option("--thresholds", is_flag=True, help="Find the BCLs at which alternans and block set in.")
@click.option("--down-and-up", is_flag=True, help="Also step down through the BCLs, and up again.")
@options.setup_options
@options.output_options
def command(
    models: tuple[str, ...],
    bcl: list[float] | None,
    span: list[float] | None,
    thresholds: bool,
    down_and_up: bool,
    setup: "Setup",
    output: "Output",
) -> None:
    """Solve for periodic orbits and their stability, and name the rhythms."""
    from asymptotics.models import make_model
    from asymptotics.steady_states import remarks, steady

    bcls = _bcls(bcl, span)
    made = [make_model(name, setup) for name in models]
    result = steady(made, bcls, thresholds=thresholds, down_and_up=down_and_up)
    output.deliver(result, notes=remarks(result))


def _bcls(bcl: list[float] | None, span: list[float] | None) -> list[float]:
    import numpy as np

    from asymptotics.steady_states import MAX_BCLS

    if span is None:
        return bcl or [1000.0]
    if bcl is not None:
        raise InputError("give either --bcl or --range")
    if len(span) != 3:
        raise InputError("--range takes FROM,TO,COUNT, such as 1000,200,81")
    first, last = (as_positive("bcl", end) for end in span[:2])
    count = as_count("the COUNT of --range", int(span[2]) if span[2].is_integer() else span[2], MAX_BCLS, 2)
    return np.linspace(first, last, count).tolist()
