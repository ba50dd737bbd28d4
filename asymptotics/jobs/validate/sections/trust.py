"""Over which BCLs each map is close to the ODE, and how it does under irregular pacing."""

import numpy as np

from asymptotics.jobs.trust.drawing import column_figure, trust_figure
from asymptotics.jobs.trust.job import USUAL_SEARCH, trust
from asymptotics.jobs.trust.words import stable_bcls
from asymptotics.jobs.validate.checks import Check, Findings, Subject
from asymptotics.models.together import maps_beside
from asymptotics.storage.results import Result
from ionic.base.arrays import Floats
from ionic.core.schedule import MAX_INTERVAL

TITLE = "The trusted ranges"
FIGURES = {"trust": trust_figure, "trust_column": column_figure}
_CLAIM = "The cell has a stable 1:1 orbit at one of the validation's BCLs"


def compute(subject: Subject) -> Findings:
    shortest, longest = USUAL_SEARCH
    search = min(shortest, subject.bcl[0] / 2), min(max(longest, 2.5 * subject.bcl[-1]), MAX_INTERVAL)
    maps = maps_beside(subject.cell, subject.paper_map)
    found = trust(subject.cell, maps, within=subject.within, bcl=search, schedule=subject.schedule)
    return Findings(found.tables, [_check_stable(found, subject.bcl)], found.settings)


def _check_stable(found: Result, bcl: Floats) -> Check:
    stable = found["stable"]
    inside = (stable["shortest"] <= bcl[:, None]) & (bcl[:, None] <= stable["longest"])
    detail = (
        f"it has one from BCL {stable_bcls(found)} ms" if stable.rows else "it has none at any BCL searched"
    )
    holds = bool(np.any(inside))
    return Check.that(_CLAIM, holds, detail if holds else detail.replace("one from", "one only from"))
