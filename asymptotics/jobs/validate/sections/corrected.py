"""The corrected map's accuracy at tau_out = 3 ms, and its cost, which is reported and checks nothing."""

import numpy as np

from asymptotics.jobs.benchmark.job import cost_of_one
from asymptotics.jobs.budget.job import orbits_of, steady_apd
from asymptotics.jobs.ladders.orders import Outcome
from asymptotics.jobs.validate.checks import Check, Findings, Subject
from asymptotics.jobs.validate.sections.corrected_figure import accuracy_figure
from asymptotics.jobs.validate.sections.regimes import REGIMES
from asymptotics.theory.conversion import DEFAULT_TAU_OUT, default_cell
from asymptotics.theory.corrected import CorrectedMap
from asymptotics.theory.limit import LimitMap
from ionic.cell.ode import ODE
from ionic.cell.parameters import Cell
from ionic.core.parameters import to_records
from ionic.core.table import Table, stacked

TITLE = "The corrected map"
FIGURES = {"accuracy": accuracy_figure}
_BCLS = np.array([400.0, 450, 500, 600, 700, 800, 900, 1000, 1200, 1500, 2000, 3000, 5000])
_BOUND = 0.5  # ms
_TIMED_BCL = 1000.0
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
    accuracy = stacked(list(parts.values()))
    # The bound is in ms, so it cannot be promised for a cell with any time constants whatever.
    checks = [
        (Check.target if name == _GIVEN else Check.built_in)(_check_accuracy(name, part))
        for name, part in parts.items()
    ]
    return Findings({"accuracy": accuracy, "cost": _cost()}, checks)


def _accuracy(name: str, cell: Cell) -> Table:
    """Errors in the steady APD at tau_out = 3 ms, where the ODE has a stable 1:1 orbit."""
    cell = cell.scaled(DEFAULT_TAU_OUT / cell.tau_out)
    cells = to_records(cell).repeat(len(_BCLS))
    ode, limit = (orbits_of(kind(cell), cells, _BCLS) for kind in (ODE, LimitMap))
    times = {
        "ode": ode.apd,
        "limit_error": ode.apd - limit.apd,
        "error": ode.apd - steady_apd(CorrectedMap(cell), _BCLS),
        "bound": np.full(len(_BCLS), _BOUND),
    }
    columns = {"cell": np.full(len(_BCLS), name), "bcl": _BCLS, **times}
    return Table(columns, dict.fromkeys(times, "ms")).select(ode.stable)


def _check_accuracy(name: str, accuracy: Table) -> Check:
    claim = f"At tau_out = 3 the corrected 1:1 orbit is within {_BOUND} ms from BCL {_BCLS[0]:g} up ({name})"
    if not accuracy.rows:
        return Check(claim, Outcome.NOT_APPLICABLE, "the ODE has no stable 1:1 orbit at these BCLs")
    size, bcl = np.abs(accuracy["error"]), accuracy["bcl"]
    if np.isnan(size).any():
        detail = f"the map has no 1:1 orbit at BCL {bcl[np.isnan(size)][0]:g} ms"
    else:
        detail = f"at worst {size.max():.2g} ms, at BCL {bcl[size.argmax()]:g} ms"
    return Check.that(claim, size.max() <= _BOUND, detail)


def _cost() -> Table:
    models = ODE(default_cell()), CorrectedMap(default_cell())
    rows = [{"model": model.name, "beat": cost_of_one(model, _TIMED_BCL)} for model in models]
    return Table.from_rows(rows, {"beat": "µs"})
