"""The corrected map's targets: its accuracy at tau_out = 3 ms, and its cost against the ODE's."""

import time

import numpy as np

from asymptotics import predictions
from asymptotics.budget import orbits_of, steady_apd
from asymptotics.conversion import DEFAULT_TAU_OUT, default_cell
from asymptotics.corrected import CorrectedMap
from asymptotics.limit import LimitMap
from asymptotics.orders import Outcome
from asymptotics.plots._accuracy import accuracy_figure
from asymptotics.validation.checks import Check, Findings, Subject
from asymptotics.validation.sections.regimes import REGIMES
from ionic.cell import Cell
from ionic.model import Model
from ionic.ode import ODE
from ionic.parameters import to_records
from ionic.schedule import Schedule
from ionic.table import Table

TITLE = "The corrected map"
FIGURES = {"accuracy": accuracy_figure}
_BCLS = np.array([400.0, 450, 500, 600, 700, 800, 900, 1000, 1200, 1500, 2000, 3000, 5000])
_SLOW_BCL, _SLOW_BOUND, _FAST_BOUND = 1000.0, 0.5, 2.5  # ms
# The map is an expansion in rho tau_out/m^2. This is about twice the most that Table 1's cell reaches.
_SMALL = 0.05
_LEAST_SAVING = 10
_TIMED_BEATS, _REPEATS = 5000, 3
_GIVEN = "this cell"


def compute(subject: Subject) -> Findings:
    cells = {"Table 1": default_cell(), "Table 1, tent": default_cell().replace(shape="tent")}
    for name, cell in [
        *((regime.name.split(" of ")[0], regime.cell) for regime in REGIMES),
        (_GIVEN, subject.cell),
    ]:
        if cell not in cells.values():
            cells[name] = cell
    parts = {name: _accuracy(name, cell) for name, cell in cells.items()}
    accuracy = Table(
        {column: np.concatenate([part[column] for part in parts.values()]) for column in parts["Table 1"]},
        parts["Table 1"].units,
    )
    cost = _cost()
    checks = [_check_accuracy(name, part) for name, part in parts.items()]
    return Findings({"accuracy": accuracy, "cost": cost}, [*checks, _check_cost(cost)])


def _accuracy(name: str, cell: Cell) -> Table:
    """Errors in the steady APD at tau_out = 3 ms, where the ODE has a stable 1:1 orbit."""
    cell = cell.scaled(DEFAULT_TAU_OUT / cell.tau_out)
    cells = to_records(cell).repeat(len(_BCLS))
    ode, limit = (orbits_of(kind(cell), cells, _BCLS) for kind in (ODE, LimitMap))
    times = {
        "ode": ode.apd,
        "limit_error": ode.apd - limit.apd,
        "error": ode.apd - steady_apd(CorrectedMap(cell), _BCLS),
        "bound": np.where(_BCLS >= _SLOW_BCL, _SLOW_BOUND, _FAST_BOUND),
    }
    small = predictions.fast_parameter(cells, predictions.steady_end(cells, limit))
    columns = {"cell": np.full(len(_BCLS), name), "bcl": _BCLS, **times, "small_parameter": small}
    return Table(columns, dict.fromkeys(times, "ms")).select(ode.stable)


def _check_accuracy(name: str, accuracy: Table) -> Check:
    bounds = f"{_SLOW_BOUND} ms from BCL {_SLOW_BCL:g} up, and {_FAST_BOUND} ms below"
    claim = f"The corrected map is within {bounds} ({name})"
    if not accuracy.rows:
        return Check(claim, Outcome.NOT_APPLICABLE, "the ODE has no stable 1:1 orbit at these BCLs")
    size, bcl, small = np.abs(accuracy["error"]), accuracy["bcl"], accuracy["small_parameter"]
    if np.isnan(size).any():
        detail = f"the map has no 1:1 orbit at BCL {bcl[np.isnan(size)][0]:g} ms"
    else:
        ranges = [np.flatnonzero(accuracy["bound"] == bound) for bound in (_SLOW_BOUND, _FAST_BOUND)]
        worst = [rows[size[rows].argmax()] for rows in ranges if rows.size]
        detail = "at worst " + " and ".join(f"{size[row]:.2g} ms (BCL {bcl[row]:g})" for row in worst)
    over = ~(size <= accuracy["bound"])
    if over.any() and (small[over] > _SMALL).all():
        why = f"psi is so flat that the small parameter rho tau_out/m^2 reaches {small[over].max():.2g}"
        return Check(claim, Outcome.MISSED, f"{detail}; {why}")
    # The bounds are in ms, so they cannot be promised for a cell with any time constants whatever.
    return Check.that(claim, not over.any(), detail, Outcome.MISSED if name == _GIVEN else Outcome.FAILED)


def _cost() -> Table:
    models = ODE(default_cell()), CorrectedMap(default_cell())
    return Table(
        {"model": [model.name for model in models], "beat": list(map(_time_a_beat, models))}, {"beat": "us"}
    )


def _time_a_beat(model: Model) -> float:
    """In microseconds: the least of a few runs, of which the first may compile."""
    schedule, times = Schedule.periodic(_SLOW_BCL, _TIMED_BEATS), []
    for _ in range(_REPEATS):
        start = time.perf_counter()
        model.pace(schedule)
        times.append(time.perf_counter() - start)
    return 1e6 * min(times) / _TIMED_BEATS


def _check_cost(cost: Table) -> Check:
    ode, corrected = cost["beat"]
    detail = (
        f"{ode / corrected:.0f} times: {corrected:.2g} against {ode:.3g} microseconds a beat, on this machine"
    )
    claim = f"The corrected map is at least {_LEAST_SAVING} times cheaper than the ODE (Table 1)"
    return Check.that(claim, ode >= _LEAST_SAVING * corrected, detail, Outcome.MISSED)
