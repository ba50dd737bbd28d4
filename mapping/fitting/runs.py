"""Unbroken runs of beats, from a table that has their times, their DIs or their cycle lengths."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import InputError
from ionic.core.beats import BeatTable, Flag
from mapping.fitting.columns import Values

Flags = NDArray[np.int8]
_FLAGS = {flag.name.lower(): flag for flag in Flag}
_SIDES = ("before", "after")
_WHOLE = 0.05  # how near a gap must be to a whole number of cycles
_LONGEST_BLOCK = 3  # in cycles; a longer gap is taken for beats that were not recorded
_UNEXPLAINED, _LONGEST_MENDED = 1.6, 200  # in cycles
_LATE = 1.1  # in cycles
_PAUSE = 5.0  # a gap of this many cycles, with nothing to explain it, breaks a run


def runs_of(values: Values) -> tuple[list[BeatTable], list[str]]:
    """Beat tables, and notes on what was assumed."""
    apd, missing = values["apd"], np.full(len(values["apd"]), math.nan)
    stimulus = values.get("stimulus", missing)
    time = np.where(np.isfinite(values.get("onset", missing)), values.get("onset", missing), stimulus)
    flag = _flags(values)
    apd = np.where(flag == Flag.BEAT, apd, math.nan)
    if np.isfinite(time).any():
        return _timed(values | {"apd": apd}, time, flag)
    cycles, notes = _cycles(values)
    if not _readings(values, "bcl"):  # a DI runs from the last beat, across any skipped stimuli
        beats = flag != Flag.SKIPPED
        cycles = np.zeros(len(apd))
        cycles[beats] = _cycles({name: column[beats] for name, column in values.items()})[0]
    time = np.cumsum(np.nan_to_num(cycles))
    return _split(time, apd, flag, np.isnan(cycles)), notes


def _cycles(values: Values) -> tuple[Floats, list[str]]:
    """The interval before each row, from its DI or BCL. Labs list either before the beat, or after it."""
    apd = values["apd"]
    by_di = {side: _last(apd) + di for side, di in _readings(values, "di").items()}
    by_bcl = _readings(values, "bcl")
    if by_di and by_bcl:
        pairs = [(of_di, of_bcl) for of_di in by_di for of_bcl in by_bcl]
        di, bcl = min(pairs, key=lambda pair: np.nansum(np.abs(by_di[pair[0]] - by_bcl[pair[1]])))
        # The BCL is free of noise, but may be the nominal one at a premature beat.
        apart = np.nan_to_num(np.abs(by_di[di] - by_bcl[bcl]))
        cycles = np.where((apart > 8 * np.median(apart) + 2) | np.isnan(by_bcl[bcl]), by_di[di], by_bcl[bcl])
        return cycles, _said(values, di=di, bcl=bcl)
    if by_di:  # on the right side the cycles are steadier
        di = min(by_di, key=lambda side: np.nansum(np.abs(np.diff(by_di[side]))))
        return by_di[di], _said(values, di=di)
    if by_bcl:  # on the right side a longer cycle gives a longer beat
        bcl = max(by_bcl, key=lambda side: np.nansum(np.diff(by_bcl[side]) * np.diff(apd)))
        return by_bcl[bcl], _said(values, bcl=bcl)
    raise InputError("consecutive beats need their onset, di or bcl; name one with `columns`")


def _readings(values: Values, role: str) -> dict[str, Floats]:
    """What `role` is before each row's beat, for each side on which the table may list it."""
    stated = {side: values[f"{role}_{side}"] for side in _SIDES if f"{role}_{side}" in values}
    listed = stated or (dict.fromkeys(_SIDES, values[role]) if role in values else {})
    return {side: _last(column) if side == "after" else column for side, column in listed.items()}


def _said(values: Values, **sides: str) -> list[str]:
    return [
        f"Each {role} is the one {side} its beat, to judge by the values "
        f'(`columns={{"{role}_before": NAME}}` or `columns={{"{role}_after": NAME}}` settles it).'
        for role, side in sides.items()
        if len(_readings(values, role)) > 1
    ]


def _last(column: Floats) -> Floats:
    return np.r_[math.nan, column[:-1]]


def _flags(values: Values) -> Flags:
    """As given. Else an APD of 0 or a stimulus without an onset was skipped, and a blank is unmeasured."""
    apd = values["apd"]
    if (apd < 0).any():
        raise InputError(f"row {np.argmax(apd < 0) + 1} has a negative APD; mend it, or leave the cell empty")
    no_beat = np.isnan(values.get("onset", apd)) if "stimulus" in values else False
    flag = np.select([(apd == 0) | no_beat, np.isnan(apd)], [Flag.SKIPPED, Flag.INCOMPLETE], Flag.BEAT)
    for word, meaning in _FLAGS.items():
        flag[(values.get("flag", "") == word) & (meaning != Flag.BEAT)] = meaning
    return flag


def _timed(values: Values, time: Floats, flag: Flags) -> tuple[list[BeatTable], list[str]]:
    time, flag = _with_blanks(time, flag, np.isnan(time) & np.isnan(values["apd"]))
    kept = np.flatnonzero(np.isfinite(time) & (flag != Flag.FAILED))
    kept = kept[::-1] if (np.diff(time[kept]) < 0).all() else kept
    values, time, flag = {name: column[kept] for name, column in values.items()}, time[kept], flag[kept]
    gap = np.diff(time, prepend=math.nan)
    if np.sum(gap <= 0) > 0.1 * len(gap):
        raise InputError(
            'the times of the beats do not rise; sort the rows, or choose `columns={"onset": NAME}`'
        )
    copies, lacking, broken = _gaps(values, gap)
    if (copies == 1).all() and not broken.any():
        stimulus = values.get("stimulus", time * math.nan)
        states = {"c": values["c"]} if {"c", "flag"} <= values.keys() else {}
        onset = np.where(flag == Flag.SKIPPED, math.nan, time)
        # Only our own DIs, beside flags, are known to be those before their beats.
        di = values["di"] if {"di", "flag"} <= values.keys() else _rests(onset, values["apd"])
        return [BeatTable(stimulus, onset, values["apd"], di, flag, states)], []

    rows, listed = np.repeat(np.arange(len(time)), copies), np.cumsum(copies) - 1
    added = ~np.isin(np.arange(len(rows)), listed)
    time = np.interp(np.arange(len(rows)), listed, time)
    apd, flag = np.where(added, math.nan, values["apd"][rows]), np.where(added, lacking[rows], flag[rows])
    note = (
        f"Stimuli added where the times show rows to be missing: {added.sum():,}; breaks: {broken.sum():,}."
    )
    return _split(time, apd, flag, broken[rows]), [note]


def _with_blanks(time: Floats, flag: Flags, blank: NDArray[np.bool_]) -> tuple[Floats, Flags]:
    """A `blank` row is a skipped stimulus if the beat after it is late."""
    time, flag, cycle = time.copy(), flag.copy(), math.inf
    for last, row in itertools.pairwise(np.flatnonzero(np.isfinite(time)).tolist()):
        if row == last + 1:
            cycle = time[row] - time[last]
        elif blank[last + 1 : row].all() and time[row] - time[last] > _LATE * cycle:
            time[last:row] = np.linspace(time[last], time[row], row - last, endpoint=False)
            flag[last + 1 : row] = Flag.SKIPPED
    return time, flag


def _gaps(values: Values, gap: Floats) -> tuple[NDArray[np.intp], Flags, NDArray[np.bool_]]:
    """For the `gap` before each row: the cycles that it spans, what they were, and whether a run ends.

    Rows that a table leaves out show as gaps that its DIs or BCLs do not account for. They can be put back
    if the gap is a whole number of the cycles on both sides of it.
    """
    following = np.r_[gap[1:], math.nan]
    cycle, blocked = np.fmax(_last(gap), following), np.zeros(len(gap), bool)
    if by_di := _readings(values, "di"):
        unexplained = gap > _UNEXPLAINED * (_last(values["apd"]) + np.fmax.reduce(list(by_di.values())))
    elif by_bcl := _readings(values, "bcl"):
        cycle = np.fmax.reduce(list(by_bcl.values()))
        unexplained, blocked = gap > _UNEXPLAINED * cycle, gap < (_LONGEST_BLOCK + _WHOLE) * cycle
    else:
        unexplained = gap > _PAUSE * cycle
    cycles = np.nan_to_num(gap / np.where(cycle > 0, cycle, math.nan))
    whole = (np.abs(cycles - cycles.round()) < _WHOLE) & (cycles > _UNEXPLAINED) & (cycles < _LONGEST_MENDED)
    mended = unexplained & whole & (blocked | (np.abs(_last(gap) - following) < _WHOLE * cycle))
    lacking = np.where(blocked, Flag.SKIPPED, Flag.INCOMPLETE)
    return np.where(mended, cycles.round(), 1).astype(np.intp), lacking, (unexplained & ~mended) | (gap <= 0)


def _split(time: Floats, apd: Floats, flag: Flags, first: NDArray[np.bool_]) -> list[BeatTable]:
    onset, runs = np.where(flag == Flag.SKIPPED, math.nan, time), []
    for rows in np.split(np.arange(len(time)), np.flatnonzero(first)):
        di = _rests(onset[rows], apd[rows])
        runs.append(BeatTable(time[rows], onset[rows], apd[rows], di, flag[rows]))
    return runs


def _rests(onset: Floats, apd: Floats) -> Floats:
    """The DI before each beat, across any skipped stimuli."""
    di, beats = np.full(len(onset), math.nan), np.flatnonzero(np.isfinite(onset))
    di[beats[1:]] = np.diff(onset[beats]) - apd[beats[:-1]]
    return di
