"""What the jobs that run several models at several BCLs share: their checks, and their words."""

import contextlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionic.arrays import Floats
from ionic.errors import InputError, SimulationError, as_count
from ionic.model import Model
from ionic.schedule import MAX_INTERVAL, Schedule
from ionic.status import Status
from ionic.table import Table

MAX_BCLS = 10_000


def checked_models(models: Model | Sequence[Model], bcls: Floats) -> list[Model]:
    given = list(models) if isinstance(models, Sequence) else [models]
    if not given or not all(isinstance(model, Model) for model in given):
        raise InputError("give a model, such as ODE(cell), or a list of models")
    if len({model.name for model in given}) < len(given):
        raise InputError(
            "a result tells models apart by name; give one of each kind, and call again for more"
        )
    for model in given:  # so that a BCL that it cannot be paced at is refused in its own words
        with contextlib.suppress(SimulationError):
            model.pace(Schedule([bcls.min()]))
    return given


def checked_bcls(bcl: ArrayLike, name: str = "bcl") -> Floats:
    try:
        values = np.atleast_1d(bcl)
    except ValueError:
        values = np.array(None)
    if values.ndim != 1 or values.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a number or a flat list of numbers, in ms")
    as_count(f"the number of {name.upper()}s", len(values), MAX_BCLS)
    if (wrong := values[~((values > 0) & (values <= MAX_INTERVAL))]).size:
        raise InputError(f"{name} must be positive and at most {MAX_INTERVAL:g} ms, not {wrong[0]:g}")
    return values.astype(float)


def stacked(parts: Sequence[Table]) -> Table:
    """The rows of tables that have the same columns."""
    return Table({name: np.concatenate([part[name] for part in parts]) for name in parts[0]}, parts[0].units)


def listed(bcls: Floats) -> str:
    if len(bcls) > 6:
        return f"{bcls.min():g} to {bcls.max():g} ms ({len(bcls)} of those given)"
    return f"{', '.join(f'{bcl:g}' for bcl in bcls)} ms"


def status_names(codes: NDArray[np.int8]) -> NDArray[np.str_]:
    return np.array([Status(code).name.lower() for code in codes])
