"""The options that choose models and set their parameters."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from asymptotics.cli.options import PARAMETER_OPTIONS, Command, given_values, option_group
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from ionic.models.model import Model

_MODELS = "ode, paper, limit, corrected, exponential, mitchell-schaeffer, hyperbolic, chialvo, fox, or a file"

reference_option = click.option(
    "--reference", default="ode", show_default=True, metavar="NAME", help="The model that counts as right."
)
_TOLERANCE = click.option(
    "--tolerance",
    type=float,
    default=1e-3,
    show_default=True,
    metavar="MS",
    help="The solver's error in APD.",
)


class Choice(NamedTuple):
    """The models that a command was asked for."""

    names: tuple[str, ...]
    is_default: bool
    values: dict[str, Any]
    params: Path | None
    tolerance: float

    def make(self, names: Sequence[str] | None = None) -> "list[Model]":
        from asymptotics.models.registry import make_models
        from asymptotics.models.setup import read_values

        names = self.names if names is None else names
        try:
            return make_models(names, self.values, self.tolerance)
        except InputError as error:
            blamed = self.params and any(name in str(error) for name in read_values(self.params))
            raise InputError(f"{self.params}: {error}" if blamed else str(error)) from None


def model_options(default: str, *, several: bool = True, tolerance: bool = True) -> Command:
    """Passes `choice`, from --model, the parameters and --tolerance."""
    text = f"{_MODELS}{'; several with commas' * several}.  [default: {default}]"

    def choose(
        models: tuple[str, ...],
        params: Path | None,
        preset: str | None,
        assignments: tuple[str, ...],
        tolerance: float = 1e-3,
    ) -> Choice:
        given = (models if several else models[-1:]) or (default,)
        parts = [part for own in given for part in ([own] if Path(own).is_file() else own.split(","))]
        names = tuple(dict.fromkeys(part.strip() for part in parts))
        if len(parts) > 1 and not several:
            raise InputError(f"this takes one model, not {given[0]}; compare runs several on one schedule")
        return Choice(names, not models, given_values(params, preset, assignments), params, tolerance)

    model = click.option(
        "--model", "models", multiple=True, metavar="NAMES" if several else "NAME", help=text
    )
    return option_group("choice", choose, model, *PARAMETER_OPTIONS, *[_TOLERANCE] * tolerance)
