"""The options with which `show` and `plot` look at a stored sweep."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli.options import Command, assigned
from asymptotics.jobs.trust.option import within_option
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from asymptotics.storage.results import Result


def view_options(command: Command) -> Command:
    """Passes `held` and `within`, for `load_view`."""
    at = click.option(
        "--at",
        "held",
        multiple=True,
        metavar="AXIS=VALUE",
        help="Take this slice of a sweep; may be repeated.",
    )
    return at(within_option("Where each map of a sweep is this close to the reference.", None)(command))


def load_view(file: Path, held: tuple[str, ...], within: str | None) -> "Result":
    from asymptotics.storage.results import load

    result = load(file)
    if not held and within is None:
        return result
    from asymptotics.jobs.sweep.reading import SweepResult

    if not isinstance(result, SweepResult):
        use = "--at takes a slice of a sweep" if held else "--within takes a sweep"
        remedy = "; give it to trust or validate, which solve for the edges anew" * (not held)
        raise InputError(f"{use}, and {file} is a result of {result.kind}{remedy}")
    result = result.at(**assigned(held, "--at")) if held else result
    return result if within is None else result.within(within)
