"""What a section of a validation is given, and what it hands back."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from asymptotics.jobs.ladders.orders import Outcome
from ionic.base.arrays import Floats
from ionic.cell.parameters import Cell
from ionic.core.table import Table
from mapping.maps.paper import PaperMap


class Subject(NamedTuple):
    """What is being validated."""

    cell: Cell
    paper_map: PaperMap | None  # the map under test; None if the cell has none and none was given
    map_is_given: bool
    bcl: Floats  # rising


class Check(NamedTuple):
    check: str  # the claim, as a sentence
    outcome: Outcome
    detail: str  # what was measured, or why nothing was

    @classmethod
    def that(cls, claim: str, holds: bool, detail: str, otherwise: Outcome = Outcome.FAILED) -> "Check":
        return cls(claim, Outcome.PASSED if holds else otherwise, detail)


class Findings(NamedTuple):
    tables: Mapping[str, Table]
    checks: Sequence[Check]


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
