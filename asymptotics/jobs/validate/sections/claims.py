"""The paper's quantitative statements, each with a number and a verdict for its map and for the ODE."""

from collections.abc import Callable

from asymptotics.jobs.validate.checks import Findings, Subject
from asymptotics.jobs.validate.claims import CLAIMS
from asymptotics.jobs.validate.trial import Finding, Trial
from ionic.base.errors import SimulationError
from ionic.cell.ode import ODE
from ionic.core.table import Table

TITLE = "The paper's claims"
FIGURES: dict[str, Callable[..., None]] = {}


def compute(subject: Subject) -> Findings:
    """A verdict is a finding about the paper, not about this validation, so none of them is a check."""
    cell, paper = subject.cell, subject.paper_map
    trials = {"paper": Trial(paper, cell, paper) if paper else None, "ode": Trial(ODE(cell), cell, paper)}
    rows = []
    for statement, measure in CLAIMS.items():
        for name, trial in trials.items():
            try:
                verdict, value, detail = (
                    measure(trial) if trial else Finding.none("the cell has no paper map")
                )
            except SimulationError as error:
                verdict, value, detail = Finding.none(str(error))
            found = {"verdict": str(verdict), "value": float(value), "detail": detail}
            rows.append({"claim": statement, "model": name, **found})
    return Findings({"claims": Table.from_rows(rows)}, [])
