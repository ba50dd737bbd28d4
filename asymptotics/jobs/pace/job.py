"""One model on one schedule, as a result that can be stored."""

from collections.abc import Sequence
from typing import Any

from asymptotics.models.together import described, distinct_models, start_state
from asymptotics.storage.results import Result
from ionic.core.schedule import Schedule
from ionic.models.model import Model


def pace(model: Model, schedule: Schedule, *, state: Sequence[float] | None = None) -> Result:
    """Stimulate one model, and keep its beats with the settings that produced them.

    Parameters
    ----------
    model
        Any model.
    schedule
        When the stimuli come.
    state
        Where to start; by default at rest. The cell's ODE and its three maps all take (v, h, c).

    Returns
    -------
    A result whose one table, the beats in ms, bears the model's name.
    """
    (model,) = distinct_models([model])
    beats = model.pace(schedule, start_state(model, state))
    return Result("pace", {model.name: beats.to_table()}, _settings(model, schedule, state))


def trace(model: Model, schedule: Schedule, state: Sequence[float] | None, dt: float) -> Result:
    """The table "trace", with the states every `dt` ms, and the beat table of the same run."""
    run = model.trace(schedule, state, dt=dt)
    tables = {"trace": run.to_table(), model.name: run.beats.to_table()}
    return Result("trace", tables, _settings(model, schedule, state))


def _settings(model: Model, schedule: Schedule, state: Sequence[float] | None) -> dict[str, Any]:
    return {**described(model), "intervals": schedule.intervals, "state": state}
