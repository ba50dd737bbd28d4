"""One model on one schedule, as a result that can be stored."""

from collections.abc import Sequence
from typing import Any

from asymptotics.models.registry import model_settings, start_state
from asymptotics.storage.results import Result
from ionic.base.errors import InputError
from ionic.cell.ode import ODE
from ionic.core.schedule import Schedule
from ionic.models.model import Model


def pace(model: Model, schedule: Schedule, *, state: Sequence[float] | None = None) -> Result:
    """Pace `model` from the cell's state (v, h, c), or from rest. The beat table bears the model's name."""
    beats = model.pace(schedule, start_state(model, state))
    return Result("pace", {model.name: beats.to_table()}, _settings(model, schedule, state))


def trace(model: Model, schedule: Schedule, state: Sequence[float] | None, dt: float) -> Result:
    """The table "trace", with v, h and c every `dt` ms, and the beat table of the same run."""
    if not isinstance(model, ODE):
        raise InputError(f"the {model.name} map has no trace, only beats; use the ode model")
    run = model.trace(schedule, state, dt=dt)
    tables = {"trace": run.to_table(), model.name: run.beats.to_table()}
    return Result("trace", tables, _settings(model, schedule, state))


def _settings(model: Model, schedule: Schedule, state: Sequence[float] | None) -> dict[str, Any]:
    return {"models": model_settings(model), "intervals": schedule.intervals, "state": state}
