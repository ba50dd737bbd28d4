"""The options --bcl and --range, for commands that work at several BCLs."""

import click

from asymptotics.cli.options import Command, Numbers, option_group
from ionic.base.errors import InputError, as_count, as_positive


def bcl_options(default: str, *aliases: str) -> Command:
    """Passes `bcls`, which is None if neither option is given."""
    bcl_help, range_help = f"The BCLs.  [default: {default}]", "Evenly spaced BCLs instead."
    return option_group(
        "bcls",
        _bcls,
        click.option("--bcl", *aliases, "bcl", type=Numbers(), metavar="MS,MS,...", help=bcl_help),
        click.option("--range", "span", type=Numbers(), metavar="FROM,TO,COUNT", help=range_help),
    )


def _bcls(bcl: list[float] | None, span: list[float] | None) -> list[float] | None:
    import numpy as np

    from ionic.core.schedule import MAX_BCLS

    if span is None:
        return bcl
    if bcl is not None:
        raise InputError("give either --bcl or --range")
    if len(span) != 3:
        raise InputError("--range takes FROM,TO,COUNT, such as 1000,200,81")
    first, last = (as_positive("bcl", end) for end in span[:2])
    count = as_count("the COUNT of --range", int(span[2]) if span[2].is_integer() else span[2], MAX_BCLS, 2)
    return np.linspace(first, last, count).tolist()
