"""How far the steady beat is from each map, and which of the paper's limits owns the difference."""

import numpy as np

from asymptotics.jobs.budget.drawing import budget_figure
from asymptotics.jobs.budget.job import error_budget, finest_ode, paper_orbits, steady_apd
from asymptotics.jobs.ladders.orders import Outcome
from asymptotics.jobs.validate.checks import Check, Findings, Subject
from ionic.core.parameters import to_records
from ionic.core.schedule import MAX_INTERVAL
from ionic.core.table import Table

TITLE = "The error budget"
FIGURES = {"budget": budget_figure}
_POINTS = 40
# In ms. The solver's share must stay well below the last digit that the budget shows.
_SOLVER_BOUND, _MISMATCH_BOUND = 1e-4, 1e-3


def compute(subject: Subject) -> Findings:
    grid = np.geomspace(0.75 * subject.bcl[0], min(2.5 * subject.bcl[-1], MAX_INTERVAL), _POINTS)
    given = subject.paper_map if subject.map_is_given else None
    budget = error_budget(subject.cell, np.union1d(grid, subject.bcl), paper_map=given)["budget"]
    checks = [_check_solver(subject, budget)]
    if given:
        checks.append(_check_map(subject, budget))
    return Findings({"budget": budget}, checks)


def _check_solver(subject: Subject, budget: Table) -> Check:
    claim = "The differences are not the solver's"
    finest = steady_apd(finest_ode(subject.cell), budget["bcl"])
    if (lost := budget["stable"] & np.isnan(finest)).any():
        detail = f"a tighter tolerance loses the stable orbit at BCL {budget['bcl'][lost][0]:g} ms"
        return Check(claim, Outcome.FAILED, detail)
    change = np.abs(finest - budget["ode"])
    if np.isnan(change).all():
        return Check(claim, Outcome.NOT_APPLICABLE, "the ODE has no 1:1 orbit at these BCLs")
    worst = np.nanmax(change)
    detail = (
        f"a tighter tolerance moves the steady APD by at most {worst:.1g} ms (bound {_SOLVER_BOUND:g} ms)"
    )
    return Check.that(claim, worst <= _SOLVER_BOUND, detail)


def _check_map(subject: Subject, budget: Table) -> Check:
    """Catches a wrong map even for a cell to which no ladder applies."""
    claim = "The map under test has the steady APDs of the cell's own"
    own = paper_orbits(to_records(subject.cell).repeat(budget.rows), budget["bcl"]).apd
    if (lone := np.isnan(own) != np.isnan(budget["paper"])).any():
        return Check(
            claim, Outcome.FAILED, f"only one of them has a 1:1 orbit at BCL {budget['bcl'][lone][0]:g} ms"
        )
    if np.isnan(own).all():
        return Check(claim, Outcome.NOT_APPLICABLE, "neither has a 1:1 orbit at these BCLs")
    worst = np.nanmax(np.abs(budget["mismatch"]))
    detail = f"they differ by up to {worst:.3g} ms (bound {_MISMATCH_BOUND:g} ms)"
    return Check.that(claim, worst <= _MISMATCH_BOUND, detail)
