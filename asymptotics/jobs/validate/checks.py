"""What a section of a validation is given, and what it hands back."""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from asymptotics.jobs.ladders.orders import Outcome
from asymptotics.jobs.trust.within import DEFAULT_WITHIN
from ionic.base.arrays import Floats
from ionic.core.schedule import Schedule
from ionic.core.table import Table
from mapping.maps.paper import PaperMap


class Subject(NamedTuple):
    """What is being validated."""

    cell: Any  # a Cell, or for the sections that take one a CellWithForms
    paper_map: PaperMap | None  # the map under test; None if the cell has none and none was given
    map_is_given: bool
    bcl: Floats  # rising
    within: str = DEFAULT_WITHIN
    schedule: Schedule | None = None  # the irregular pacing, if it was given


class About(StrEnum):
    """What a check is counted with. The words are stored in files and never change."""

    CELL = "cell"  # the one that is being validated
    BUILT_IN = "built-in"  # a cell that is the same in every validation, so this checks the installation
    TARGET = "target"  # not promised for any cell whatever, so it can be missed and is no check


class Check(NamedTuple):
    check: str  # the claim, as a sentence
    outcome: Outcome
    detail: str  # what was measured, or why nothing was
    about: About = About.CELL

    @classmethod
    def that(cls, claim: str, holds: bool, detail: str) -> "Check":
        return cls(claim, Outcome.PASSED if holds else Outcome.FAILED, detail)

    def built_in(self) -> "Check":
        """The built-in cells are chosen so that their checks apply, and so they have no excuse."""
        outcome = Outcome.FAILED if self.outcome == Outcome.NOT_APPLICABLE else self.outcome
        return self._replace(outcome=outcome, about=About.BUILT_IN)

    def target(self) -> "Check":
        outcome = Outcome.MISSED if self.outcome == Outcome.FAILED else self.outcome
        return self._replace(outcome=outcome, about=About.TARGET)


class Findings(NamedTuple):
    tables: Mapping[str, Table]
    checks: Sequence[Check]
    settings: Mapping[str, Any] = {}


def check_of_rates(claim: str, rates: Table) -> Check:
    """One check for several ladders. It fails if any of them does, and passes if any of the rest applies."""
    for outcome in Outcome.FAILED, Outcome.MISSED:
        if (own := rates.select(rates["outcome"] == outcome)).rows:
            ladder, shape, bcl, note = (own[name][0] for name in ("ladder", "shape", "bcl", "note"))
            count = f"{own.rows} of {rates.rows} ladders {outcome}"
            return Check(claim, outcome, f"{count}; {ladder}, {shape}, BCL {bcl:g} ms: {note}")
    passed = rates.select(rates["outcome"] == Outcome.PASSED)
    reasons = "; ".join(dict.fromkeys(note for note in rates["note"].tolist() if note))
    if not passed.rows:
        return Check(claim, Outcome.NOT_APPLICABLE, reasons)
    detail = f"{passed.rows} of {rates.rows} ladders"
    if len(set(passed["predicted_order"])) == 1:
        detail += f", order {span(passed['order'])}"
    if np.isfinite(ratio := passed["coefficient"] / passed["predicted_coefficient"]).any():
        detail += f", coefficients within {np.ceil(1e4 * np.nanmax(np.abs(ratio - 1))) / 100:g} %"
    return Check(claim, Outcome.PASSED, detail + (f"; on the rest {reasons}" if reasons else ""))


def span(values: Floats) -> str:
    """Such as "0.669 to 0.672", or "" where there are no values."""
    finite = values[np.isfinite(values)]
    return (
        " to ".join(dict.fromkeys(f"{end:z.3f}" for end in np.sort(finite)[[0, -1]])) if finite.size else ""
    )
