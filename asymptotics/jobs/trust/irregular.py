"""Maps against a reference on an irregular schedule, each running free from rest."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from asymptotics.jobs.trust.within import Within
from ionic.base.errors import RestitutionError
from ionic.core.beats import BeatTable
from ionic.core.schedule import MAX_INTERVAL, Schedule
from ionic.core.table import Table, stacked
from ionic.models.model import Model

_SHORTEST, _LONGEST, _STIMULI = 500.0, 1200.0, 1000
_SIZES = ("mean", "rms", "worst", "worst_at")


def usual_schedule(stable: Table) -> Schedule:
    """Random intervals of 500 to 1200 ms, moved into the widest of the reference's `stable` ranges."""
    low, high = _SHORTEST, _LONGEST
    if stable.rows:
        widest = np.argmax(stable["longest"] / stable["shortest"])
        first, last = (float(stable[end][widest]) for end in ("shortest", "longest"))
        first, last = sorted([_rounded(first, math.ceil), _rounded(last, math.floor)])
        scale = max(min(1.0, last / high), first / low)
        low, high = scale * low, min(scale * high, last, MAX_INTERVAL)
    return Schedule.random(min(low, high), high, _STIMULI)


def _rounded(value: float, direction: Any) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return direction(round(value / unit, 6)) * unit


def irregular_tables(
    reference: Model, maps: Sequence[Model], schedule: Schedule, within: Within
) -> dict[str, Table]:
    """`irregular` with a row for each map, and `irregular_beats` with one for each map and stimulus."""
    truth, rows, parts = _paced(reference, schedule), [], []
    for model in maps:
        row = {"model": model.name, "beats": 0, "within": 0, **dict.fromkeys(_SIZES, math.nan)}
        row |= {"disagreements": 0, "note": ""}
        beats = truth if isinstance(truth, str) else _paced(model, schedule)
        if isinstance(truth, str) or isinstance(beats, str):
            rows.append(row | {"note": beats})
            continue
        error, differs = truth.apd - beats.apd, truth.captured != beats.captured
        row["disagreements"] = int(differs.sum())
        if (both := np.flatnonzero(np.isfinite(error))).size:
            worst = both[np.abs(error[both]).argmax()]
            sizes = (
                error[both].mean(),
                np.sqrt(np.mean(error[both] ** 2)),
                error[worst],
                truth.stimulus[worst],
            )
            row |= {"beats": both.size, "within": int((within.size(error, truth.apd) <= within.amount).sum())}
            row |= dict(zip(_SIZES, sizes, strict=True))
        else:
            row["note"] = "no stimulus gives a whole beat in both"
        rows.append(row)
        of_the_truth = {"stimulus": truth.stimulus, "di": truth.di, "apd": truth.apd}
        parts.append(
            {"model": np.full(len(error), model.name), **of_the_truth, "error": error, "differs": differs}
        )
    summary = {"irregular": Table.from_rows(rows, dict.fromkeys(_SIZES, "ms"))}
    return summary | ({"irregular_beats": stacked(parts, {"error": "ms"})} if parts else {})


def _paced(model: Model, schedule: Schedule) -> BeatTable | str:
    """The beats, or why there are none."""
    try:
        return model.pace(schedule)
    except RestitutionError as error:
        return str(error)
