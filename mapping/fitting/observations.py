"""Beat tables and restitution points, pooled into the one form that every map is fitted to."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import InputError
from ionic.core.beats import BeatTable, Flag
from ionic.core.table import Table
from mapping.fitting.points import checked_points
from mapping.protocols.analysis import Portrait, analyse_portrait

MAX_BEATS, MAX_RUNS = 50_000, 100
# What became of each beat. The S1 beat before an S2 point is there for its memory alone.
FITTED, BLOCK, ALTERNANS, UNMEASURED, S1 = "fitted", "block", "alternans", "unmeasured", "s1"
UNDEFINED = "undefined"  # its DI is too short for the G that the steps alone found
NO_RUN = -1
_TWICE = 0.1  # how near a ratio of cycles must be to 2
_EXACT = 1e-6  # ms


class Observations(NamedTuple):
    """A row for each action potential, in sequences whose memory builds up from their `first` row.

    A run of recorded beats starts with an unknown memory. A restitution point is a sequence too, of one beat
    or two, which starts in the steady state.
    """

    apd: Floats
    di: Floats  # before the beat
    cycle: Floats  # since the beat before began; NaN on a curve whose S1 is unknown
    first: NDArray[np.bool_]
    run: NDArray[np.intp]  # NO_RUN for a point
    use: NDArray[np.str_]

    @property
    def runs(self) -> int:
        return int(self.run.max(initial=NO_RUN)) + 1

    @property
    def fitted(self) -> NDArray[np.bool_]:
        return self.use == FITTED


class Data(NamedTuple):
    """The `rows` for the joint fit, and the `portraits` and `points` that the steps take slopes from."""

    rows: Observations
    portraits: list[Portrait]
    points: Table


def gather(sources: Sequence[BeatTable | Table]) -> Data:
    """Pool beat tables, each a run of its own, and tables of restitution points."""
    if not sources or not all(isinstance(source, BeatTable | Table) for source in sources):
        raise InputError("a fit takes beat tables, or Tables of points with protocol, bcl, di and apd")
    tables = [source for source in sources if isinstance(source, BeatTable) and source.captured.sum() > 1]
    points = checked_points([source for source in sources if isinstance(source, Table)])
    if (size := sum(map(len, tables)) + points.rows) > MAX_BEATS:
        raise InputError(f"a fit takes up to {MAX_BEATS:,} beats, not {size:,}; leave some out")
    portraits = [_portrait(beats) for beats in tables]
    parts = map(_of_beats, tables, portraits)
    columns = zip(*parts, _of_points(points), strict=True)
    rows = Observations._make(np.concatenate(column) for column in columns)
    rows = rows._replace(run=np.where(rows.run == NO_RUN, NO_RUN, np.cumsum(rows.first) - 1))
    if rows.runs > MAX_RUNS:
        raise InputError(
            f"a fit takes up to {MAX_RUNS} unbroken runs of beats, not {rows.runs}; leave some out"
        )
    if np.isnan(rows.cycle).any() and not np.isnan(rows.cycle).all():
        raise InputError("an S1-S2 curve can be fitted with other data only if it has its S1, as bcl")
    return Data(rows, [portrait for portrait in portraits if portrait], points)


def _portrait(beats: BeatTable) -> Portrait | None:
    try:
        return analyse_portrait(beats)
    except InputError:  # the pacing stays at no BCL, which only the steps need
        return None


def _of_beats(beats: BeatTable, portrait: Portrait | None) -> Observations:
    captured = np.flatnonzero(beats.captured)
    onset, apd = beats.onset[captured], beats.apd[captured]
    cycle = np.diff(onset, prepend=2 * onset[0] - onset[1])
    known = np.isfinite(apd)
    # A beat of unknown length still leaves memory, for which its neighbours' length is close enough.
    filled = np.interp(onset, onset[known], apd[known]) if known.any() else cycle / 2
    di = cycle - np.r_[filled[0], filled[:-1]]
    wrong = ~(cycle > 0) | (apd <= 0) | np.isinf(apd) | ((di < -_EXACT) & np.r_[False, known[:-1]])
    if wrong.any():
        raise InputError(
            f"beat {captured[wrong.argmax()] + 1} has no positive APD, or starts before the last has ended; "
            "beats must be in order, and onsets and APDs in the same unit"
        )
    first = captured == captured[0]
    # Where a model was put on its orbit, its own DI disagrees with the times, and its memory jumps.
    mismatch = np.nan_to_num(np.abs(beats.di[captured] - di))
    if beats.states and np.median(mismatch) < _EXACT:
        first |= mismatch > 1000 * _EXACT
    use = np.where(known & np.r_[False, known[:-1]] & ~first, FITTED, UNMEASURED)
    if portrait:
        segment = portrait.beats["segment"][captured]
        for index in np.flatnonzero(~portrait.bcls["one_to_one"]):
            blocked = (beats.flag[portrait.beats["segment"] == index] == Flag.SKIPPED).any()
            use[known & (segment == index)] = BLOCK if blocked else ALTERNANS
    dropped = np.diff(captured, prepend=captured[0]) > 1
    if np.isnan(beats.stimulus).all():  # then a dropped beat shows as one cycle of twice those beside it
        beside = np.array([np.roll(cycle, 1), np.roll(cycle, -1)])
        dropped |= (np.abs(cycle / beside - 2) < _TWICE).all(axis=0)
    use[known & dropped] = BLOCK
    return Observations(apd, di.clip(0), cycle, first, np.zeros(len(apd), np.intp), use)


def _of_points(points: Table) -> Observations:
    rows: list[tuple[Any, ...]] = []
    for protocol, bcl, di, apd, steady in zip(
        *(points[name].tolist() for name in ("protocol", "bcl", "di", "apd", "steady_apd")), strict=True
    ):
        if protocol == "dynamic":
            rows.append((apd, bcl - apd, bcl, True, NO_RUN, FITTED))
        else:
            rows.append((math.nan, bcl - steady, bcl, True, NO_RUN, S1))
            rows.append((apd, di, steady + di, False, NO_RUN, FITTED))
    kinds = (float, float, float, bool, np.intp, str)
    return Observations._make(np.array([row[n] for row in rows], kind) for n, kind in enumerate(kinds))
