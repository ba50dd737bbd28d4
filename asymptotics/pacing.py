"""One model on one schedule, as a result that can be stored."""

from collections.abc import Sequence

from asymptotics.models import start_state
from asymptotics.results import Result
from ionic.model import Model
from ionic.schedule import Schedule


def pace(model: Model, schedule: Schedule, *, state: Sequence[float] | None = None) -> Result:
    """Pace `model` from the cell's state (v, h, c), or from rest. The beat table bears the model's name."""
    beats = model.pace(schedule, start_state(model, state))
    settings = {"models": {model.name: model.as_dict()}, "intervals": schedule.intervals, "state": state}
    return Result("pace", {model.name: beats.to_table()}, settings)
