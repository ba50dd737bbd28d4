"""What a beat costs in the ODE and in each map, and the error that goes with it."""

import contextlib
import logging
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from asymptotics.models.registry import maps_beside, model_settings, start_state
from asymptotics.storage.results import Result
from asymptotics.theory.conversion import checked_map
from ionic.base.errors import InputError, SimulationError, as_count
from ionic.cell.ode import ODE, TIGHTEST_TOLERANCE
from ionic.cell.parameters import Cell
from ionic.cell.solver.lanes import WIDTH
from ionic.core.beats import BeatTable
from ionic.core.schedule import Schedule
from ionic.core.table import Table
from ionic.models.many import pace_many
from ionic.models.model import Model

TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
MAX_TOLERANCES = 30
COMPARED_BEATS = 200
# A timed run is made this long, so that the call's own cost does not count, and the best of a few is kept.
_SECONDS_A_RUN, _REPEATS = 0.02, 5
_COPIES = 2 * WIDTH
_UNITS = {"cost": "µs", "cost_many": "µs", "worst": "ms", "rms": "ms"}


def benchmark(cell: Cell, bcl: float = 1000.0, *, tolerances: ArrayLike = TOLERANCES) -> Result:
    """Time the ODE of `cell` at each of `tolerances`, and its maps, and measure their errors in APD.

    All start on the ODE's 1:1 orbit, or from rest if it has no stable one. The table is `costs`.
    """
    exact, schedule = ODE(cell, tolerance=TIGHTEST_TOLERANCE), Schedule.periodic(bcl, COMPARED_BEATS)
    listed = np.ravel(np.array(tolerances, dtype=object))
    as_count("the number of tolerances", len(listed), MAX_TOLERANCES)
    odes = [ODE(cell, tolerance=tolerance) for tolerance in listed]
    maps = maps_beside(cell, checked_map(cell, None))
    state = _steady_state(exact, bcl)
    truth = exact.pace(schedule, state)
    if np.isnan(truth.apd).all():
        raise InputError(f"the cell gives no whole beat at BCL {bcl:g} ms; raise v_stim or the BCL")
    rows = [_measure(model, schedule, start_state(model, state), truth) for model in (*odes, *maps)]
    settings = {
        "models": model_settings(exact, *maps),
        "intervals": schedule.intervals,
        "state": state,
        "machine": {"processor": platform.machine(), "lanes": WIDTH},
    }
    return Result("benchmark", {"costs": Table.from_rows(rows, _UNITS)}, settings)


def cost_of_one(model: Model, bcl: float, state: Sequence[float] | None = None) -> float:
    """Microseconds a stimulus, for one cell."""
    return _microseconds(lambda schedule: model.pace(schedule, state), bcl)


def _steady_state(model: ODE, bcl: float) -> tuple[float, ...]:
    with contextlib.suppress(SimulationError):
        if (orbit := model.orbit(bcl)).stable:
            return (0.0, *orbit.state[1:])  # a map can start only at v = 0
    return model.rest


def _measure(
    model: Model, schedule: Schedule, state: Sequence[float] | None, truth: BeatTable
) -> dict[str, Any]:
    beats, bcl = model.pace(schedule, state), float(schedule.intervals[0])
    errors = np.abs(beats.apd - truth.apd)
    errors = errors[np.isfinite(errors)]
    copies = [model] * _COPIES
    many = _microseconds(lambda timed: pace_many(copies, timed, state=state, threads=1), bcl) / _COPIES
    return {
        "model": model.name,
        "tolerance": model.as_dict().get("tolerance", np.nan),
        "cost": cost_of_one(model, bcl, state),
        "cost_many": many,
        "worst": errors.max() if errors.size else np.nan,
        "rms": np.sqrt(np.mean(errors**2)) if errors.size else np.nan,
        "disagreements": int((beats.captured != truth.captured).sum()),
    }


@contextlib.contextmanager
def _without_warnings() -> Iterator[None]:
    """The APDs of a timed run are thrown away, so doubts about them would only fill the screen."""
    log = logging.getLogger(ODE.__module__)
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


@_without_warnings()
def _microseconds(run: Callable[[Schedule], object], bcl: float) -> float:
    def seconds(schedule: Schedule) -> float:
        start = time.perf_counter()
        run(schedule)
        return time.perf_counter() - start

    schedule = Schedule.periodic(bcl, 16)
    run(schedule)  # which may compile
    while seconds(schedule) < _SECONDS_A_RUN:
        schedule += schedule
    return 1e6 * min(seconds(schedule) for _ in range(_REPEATS)) / len(schedule)
