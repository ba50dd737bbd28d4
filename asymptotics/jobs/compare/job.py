"""The ODE and the maps on one schedule, matched by stimulus. See docs/validation.md."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asymptotics.models.registry import maps_beside, model_settings, start_state
from asymptotics.storage.results import Result
from asymptotics.theory.conversion import checked_map
from asymptotics.theory.limit import LimitMap
from ionic.base.arrays import Floats
from ionic.base.errors import InputError, SimulationError
from ionic.cell.ode import DEFAULT_TOLERANCE, ODE
from ionic.cell.parameters import Cell
from ionic.core.beats import BeatTable, Flag
from ionic.core.schedule import MAX_INTERVAL, Schedule
from ionic.core.status import Status
from ionic.core.table import Table
from ionic.models.model import Model, Population
from mapping.maps.diastolic import DiastolicMap
from mapping.maps.paper import PaperMap

FREE, ONE_STEP = "free", "one_step"
_STIMULI_A_RUN = 100_000


class _Response(NamedTuple):
    apd: Floats
    captured: NDArray[np.bool_]


def compare(
    cell: Cell,
    schedule: Schedule,
    *,
    maps: Sequence[Model] | None = None,
    state: Sequence[float] | None = None,
    tolerance: float = DEFAULT_TOLERANCE,
) -> Result:
    """Pace the ODE of `cell` and `maps` (by default its three), from the state (v, h, c) or from rest.

    Each map runs freely, and one step ahead: from the ODE's own state at every stimulus. The tables are
    `beats` (the APDs side by side), `summary`, `disagreements`, and each model's beat table.
    """
    ode = ODE(cell, tolerance=tolerance)
    models = maps_beside(cell, checked_map(cell, None)) if maps is None else _checked_maps(maps)
    starts = [start_state(model, state) for model in models]
    truth = ode.pace(schedule, state)
    tables = {ode.name: truth.to_table()}
    responses: dict[tuple[str, str], _Response] = {}
    for model, start in zip(models, starts, strict=True):
        beats = model.pace(schedule, start)
        tables[model.name] = beats.to_table()
        responses[model.name, FREE] = _Response(beats.apd, beats.captured)
        responses[model.name, ONE_STEP] = _one_step(model, _states_seen(model, cell, truth, start), schedule)
    summary = [{"model": m, "mode": mode, **_summarise(truth, own)} for (m, mode), own in responses.items()]
    found = {
        "beats": _side_by_side(truth, responses),
        "summary": Table.from_rows(summary, dict.fromkeys(("mean", "rms", "worst", "worst_at"), "ms")),
        "disagreements": _disagreements(truth, responses),
    }
    settings = {"models": model_settings(ode, *models), "intervals": schedule.intervals, "state": state}
    return Result("compare", found | tables, settings)


def _checked_maps(maps: Sequence[Model]) -> list[Model]:
    listed = list(maps) if isinstance(maps, Sequence) else [maps]
    if not listed or not all(isinstance(model, PaperMap | LimitMap | DiastolicMap) for model in listed):
        raise InputError("the ODE is compared with one or more maps, such as paper, limit and corrected")
    if len({model.name for model in listed}) < len(listed):
        raise InputError(
            "compare tells maps apart by name; give one of each kind, and call it again for more"
        )
    return listed


def _states_seen(model: Model, cell: Cell, truth: BeatTable, start: Sequence[float] | None) -> Floats:
    """The ODE's state at each stimulus, as `model` holds it: the limit maps read h, the others the DI."""
    v, h, c = (truth.states[name] for name in ODE.state_names)
    in_beat = v >= cell.v_crit
    if isinstance(model, LimitMap):
        return np.column_stack([in_beat.astype(float), h, c])
    first_end = -(model.rest if start is None else start)[0]
    ends = np.where(truth.flag == Flag.INCOMPLETE, math.inf, truth.onset + truth.apd)
    last_end = np.fmax.accumulate(np.r_[first_end, ends[:-1]])
    elapsed = np.maximum(truth.stimulus - last_end, -MAX_INTERVAL)
    memory = model._memory_along(elapsed, truth.apd) if isinstance(model, DiastolicMap) else c
    return np.column_stack([elapsed, memory])


def _one_step(model: Model, states: Floats, schedule: Schedule) -> _Response:
    # The next stimulus may fall within the beat and shorten it. The long interval lets every beat end.
    intervals = np.column_stack([schedule.intervals, np.full(len(schedule), MAX_INTERVAL)])
    apd = np.empty(len(states))
    for first in range(0, len(states), _STIMULI_A_RUN):
        rows = slice(first, first + _STIMULI_A_RUN)
        batch = Population(model).copies(len(states[rows])).run(intervals[rows], states[rows])
        if status := Status(batch.status.max()):
            raise SimulationError(
                f"the {model.name} map stopped at a state of the ODE: {status.message}", status=status
            )
        apd[rows] = batch.apd[:, 0]
    return _Response(apd, np.isfinite(apd))


def _summarise(truth: BeatTable, response: _Response) -> dict[str, Any]:
    """ODE - map over the stimuli to which both gave a whole beat."""
    both = np.isfinite(truth.apd - response.apd)
    error = (truth.apd - response.apd)[both]
    numbers = dict.fromkeys(("mean", "rms", "worst", "worst_at"), math.nan)
    if error.size:
        worst = np.argmax(np.abs(error))
        found = error.mean(), np.sqrt(np.mean(error**2)), error[worst], truth.stimulus[both][worst]
        numbers = dict(zip(numbers, found, strict=True))
    return {"beats": error.size, **numbers, "disagreements": int((truth.captured != response.captured).sum())}


def _side_by_side(truth: BeatTable, responses: dict[tuple[str, str], _Response]) -> Table:
    columns = {"stimulus": truth.stimulus, "ode": truth.apd}
    columns |= {name: own.apd for (name, mode), own in responses.items() if mode == FREE}
    columns |= {f"{name}_{mode}": own.apd for (name, mode), own in responses.items() if mode == ONE_STEP}
    return Table(columns, dict.fromkeys(columns, "ms"))


def _disagreements(truth: BeatTable, responses: dict[tuple[str, str], _Response]) -> Table:
    """A row for each stimulus that the ODE captures and a map does not, or the other way round."""
    which, row = np.nonzero([truth.captured != own.captured for own in responses.values()])
    name, mode = np.array(list(responses))[which].T
    captured_by = np.where(truth.captured[row], "ode", name)
    return Table(
        {
            "model": name,
            "mode": mode,
            "number": row + 1,
            "stimulus": truth.stimulus[row],
            "captured_by": captured_by,
        }
    )
