"""The restitution portrait of a beat table, simulated or recorded. docs/protocols.md has the method."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import InputError, as_count, as_positive
from ionic.core.beats import BeatTable
from ionic.core.schedule import MAX_STIMULI
from ionic.core.table import Table
from mapping.protocols.segments import MIN_BEATS, Segment, cycle_lengths, estimate_jitter, find_segments
from mapping.protocols.slopes import per_di
from mapping.protocols.transients import NO_TRANSIENT, fit_transient

# An alternation smaller than this many ms, or than this many standard errors, still counts as 1:1.
ALTERNANS_MS, _ALTERNANS_ERRORS = 1.0, 4.0
_LAST_BEATS = 16  # the rhythm is judged by these
_UNITS = {"apd_limit": "ms"}


@dataclass(frozen=True)
class Portrait:
    """The restitution portrait that `analyse_portrait` found in a beat table.

    Attributes
    ----------
    bcls : Table
        A row for each stretch of constant `bcl`. It has the steady `apd` and `di`, the dimensionless slopes
        `s_dyn` and `s12`, the time constant `tau` of the transient, the `apd_limit` that this heads for, and
        whether the response is `one_to_one`. Times are in ms.
    beats : Table
        The beat table, with each beat's `segment` (its row in `bcls`, or -1) and `role`.
    """

    bcls: Table
    beats: Table


def analyse_portrait(beats: BeatTable, *, steady_beats: int = 5, jitter: float | None = None) -> Portrait:
    """Measure the steady beat, S_dyn, S12 and the time constant at each BCL of a perturbed downsweep.

    Parameters
    ----------
    beats : BeatTable
        Consecutive beats, simulated or recorded.
    steady_beats : int, default 5
        The steady beat is the mean of this many before the first perturbation, or before the next BCL.
    jitter : float, optional
        Intervals within this many ms of each other are one BCL. By default it is judged from their scatter.

    Returns
    -------
    Portrait
        A value is NaN where the response is not 1:1, or where the beats do not determine it.

    Examples
    --------
    >>> from ionic import Schedule
    >>> from mapping import TABLE_1, analyse_portrait
    >>> beats = TABLE_1.pace(Schedule.periodic(1000, 60) + Schedule.periodic(800, 60))
    >>> analyse_portrait(beats).bcls["bcl"].tolist()
    [1000.0, 800.0]
    """
    if not isinstance(beats, BeatTable):
        raise InputError("analyse_portrait takes a BeatTable, from a model's pace or from a recording")
    steady_beats = as_count("steady_beats", steady_beats, MAX_STIMULI)
    cycles = cycle_lengths(beats)
    jitter = estimate_jitter(cycles) if jitter is None else as_positive("jitter", jitter)
    segments = find_segments(cycles, jitter)
    if not segments:
        raise InputError(
            f"no {MIN_BEATS} intervals in a row agree within {jitter:.3g} ms, so there is no portrait; "
            "it needs pacing that stays at each BCL for a while"
        )
    found = Table.from_rows(_measure(beats, cycles, jitter, segment, steady_beats) for segment in segments)
    columns = {name: found[name] for name in ("bcl", "apd", "di")}
    columns["s_dyn"] = dynamic_slope(found["bcl"], found["apd"], jitter)
    return Portrait(Table({**columns, **found}, _UNITS), _labelled(beats, segments, steady_beats))


def dynamic_slope(bcl: Floats, apd: Floats, jitter: float) -> Floats:
    """dA/dD along steady beats, by second-order differences. A BCL that comes twice is averaged."""
    slope = np.full(len(bcl), math.nan)
    rows = np.flatnonzero(np.isfinite(apd))
    rows = rows[np.argsort(bcl[rows])]
    group = np.cumsum(np.diff(bcl[rows], prepend=bcl[rows[:1]]) > jitter)
    count = np.bincount(group)
    if len(count) > 1:
        bcls, apds = (np.bincount(group, values[rows]) / count for values in (bcl, apd))
        gain = np.gradient(apds, bcls, edge_order=2 if len(count) > 2 else 1)[group]
        slope[rows] = per_di(gain)
    return slope


def alternates(apd: Floats) -> bool:
    """Whether the last of these consecutive APDs go long, short, long by more than their noise explains."""
    apd = apd[-min(_LAST_BEATS, max(len(apd) // 2, 5)) :]
    swing = np.diff(apd, 2) / 2 * (-1) ** np.arange(max(len(apd) - 2, 0))
    swing = swing[np.isfinite(swing)]
    if len(swing) < 2:
        return False
    # Neighbouring swings share beats, which makes their mean's error about twice that of independent ones.
    error = 2 * swing.std() / math.sqrt(len(swing))
    return bool(abs(swing.mean()) > max(ALTERNANS_MS, _ALTERNANS_ERRORS * error))


def _measure(
    beats: BeatTable, cycles: Floats, jitter: float, segment: Segment, steady_beats: int
) -> dict[str, Any]:
    held = segment.held
    # A beat that follows a skipped stimulus, or an interval of another length, is not one of the sequence.
    regular = (np.abs(cycles[held] - segment.bcl) <= 2 * jitter) & beats.captured[held - 1]
    apd = np.where(regular, beats.apd[held], math.nan)
    steady = apd[-steady_beats:][np.isfinite(apd[-steady_beats:])]
    one_to_one = bool(steady.size and beats.captured[held[-_LAST_BEATS:]].all() and not alternates(apd))
    mean = float(steady.mean()) if one_to_one else math.nan
    transient = fit_transient(apd[:-steady_beats], segment.bcl) if one_to_one else NO_TRANSIENT
    return {
        "bcl": segment.bcl,
        "apd": mean,
        "di": segment.bcl - mean,
        "s12": _s12(beats, segment) if one_to_one else math.nan,
        "tau": transient.tau,
        "apd_limit": transient.limit,
        "one_to_one": one_to_one,
    }


def _s12(beats: BeatTable, segment: Segment) -> float:
    """The least-squares slope through the changes in DI and APD from one beat to a perturbed one.

    For equal and opposite perturbations that is a central difference, from which a steady drift cancels.
    """
    di, apd = (values[segment.perturbed] - values[segment.perturbed - 1] for values in (beats.di, beats.apd))
    usable = np.isfinite(di + apd) & beats.captured[segment.perturbed - 2]
    di, apd = di[usable], apd[usable]
    return float(di @ apd / (di @ di)) if di.any() else math.nan


def _labelled(beats: BeatTable, segments: list[Segment], steady_beats: int) -> Table:
    number = np.full(len(beats), -1)
    role: NDArray[np.str_] = np.full(len(beats), "other", "U9")
    for index, (_, held, perturbed, recovery) in enumerate(segments):
        number[np.r_[held, perturbed, recovery]] = index
        role[held], role[perturbed], role[recovery] = "transient", "perturbed", "recovery"
        role[held[-steady_beats:]] = "steady"
    return Table({**beats.to_table(), "segment": number, "role": role})
