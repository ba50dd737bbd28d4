"""What the jobs that run several models at several BCLs share: their check, settings and remarks."""

import contextlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from asymptotics.models import model_settings
from ionic.arrays import Floats
from ionic.errors import InputError, SimulationError
from ionic.model import Model
from ionic.schedule import Schedule
from ionic.status import Status
from ionic.table import Table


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


def orbit_settings(models: Sequence[Model]) -> dict[str, dict[str, Any]]:
    """The models' settings as their orbits are solved for, which for the ODE is at a tight tolerance."""
    return model_settings(*(model._precise() for model in models))


def failure_notes(name: str, own: Table) -> list[str]:
    """A sentence for each status other than "ok" in the rows of the model `name`."""
    notes = []
    for status in np.unique(own["status"][own["status"] != "ok"]).tolist():
        where = bcls_in_words(own["bcl"][own["status"] == status])
        notes.append(f"{name}, at BCL {where}: {Status[status.upper()].message}.")
    return notes


def bcls_in_words(bcls: Floats) -> str:
    if len(bcls) > 6:
        return f"{bcls.min():g} to {bcls.max():g} ms ({len(bcls)} of those given)"
    return f"{', '.join(f'{bcl:g}' for bcl in bcls)} ms"
