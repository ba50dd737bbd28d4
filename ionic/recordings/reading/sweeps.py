"""Sweeps and blocks: from separate tables or columns to one table, and from that to one time axis."""

import dataclasses
import logging
import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import InputError
from ionic.recordings.reading.cells import number
from ionic.recordings.reading.sheet import MILLISECONDS, Column, Sheet, Sweep, make_column
from ionic.recordings.recording import MILLIVOLTS

log = logging.getLogger(__name__)
_NUMBERED = re.compile(r"(?:trace|sweep|episode)[_#]*(\d+)")
_FEWEST_IN_A_SWEEP = 10  # samples


class Laid(NamedTuple):
    """The times of those `rows` that are used. `sweeps` and `breaks` are as in a `Recording`."""

    time: Floats
    rows: slice | NDArray[np.bool_] = slice(None)
    sweeps: tuple[float, ...] = ()
    breaks: tuple[float, ...] = ()
    notes: tuple[str, ...] = ()


def joined(parts: Sequence[Sheet], starts: Sequence[float], notes: Sequence[str]) -> Sheet:
    """The rows of `parts`, one after the other. A column that one of them lacks is empty there."""
    if len({part.step for part in parts}) > 1:
        parts = [_with_time(part) for part in parts]
    rows = np.cumsum([0, *(len(part.columns[0].values) for part in parts)]).tolist()
    columns: dict[tuple[str, str, int], Column] = {}
    for part, first, last in zip(parts, rows, rows[1:], strict=False):
        seen: Counter[tuple[str, str]] = Counter()
        for own in (column for column in part.columns if column.numeric):
            sizes = next(
                (sizes for sizes in (MILLIVOLTS, MILLISECONDS) if own.unit in sizes), {own.unit: 1.0}
            )
            kind = own.name, next(iter(sizes))
            seen[kind] += 1
            if (key := (*kind, seen[kind])) not in columns:
                values = np.full(rows[-1], math.nan)
                columns[key] = dataclasses.replace(own, position=len(columns) + 1, values=values)
            whole = columns[key] = dataclasses.replace(columns[key], fault=columns[key].fault or own.fault)
            whole.values[first:last] = own.values * (sizes[own.unit] / sizes[whole.unit])
    sweeps = tuple(map(Sweep, rows, starts))
    return Sheet(parts[0].path, tuple(columns.values()), tuple(notes), parts[0].step, sweeps=sweeps)


def _with_time(part: Sheet) -> Sheet:
    if part.step is None or any(column.unit in MILLISECONDS for column in part.columns):
        return part
    time = make_column(0, "time", part.step * np.arange(len(part.columns[0].values)), "ms")
    return dataclasses.replace(part, columns=(*part.columns, time))


def stacked(sheet: Sheet) -> Sheet:
    """A table with columns for each sweep, as pCLAMP exports it, with the sweeps one after the other."""
    signals = dict(enumerate(sheet.settings.get("signals", []), 2))
    shared: list[Column] = []
    sweeps: dict[int, list[Column]] = defaultdict(list)
    for column in sheet.columns:
        if match := _NUMBERED.fullmatch(column.name):
            named = make_column(0, signals.get(column.position, "trace"), column.values, column.unit)
            sweeps[int(match[1])].append(dataclasses.replace(named, fault=column.fault))
        else:
            shared.append(column)
    if len(sweeps) < (1 if signals else 2):
        return sheet
    listed = ",".join(sheet.settings.get("sweepstarttimesms", [])).split(",")
    if len(listed) == 2 * len(sweeps):  # decimal commas
        listed = [f"{whole}.{part}" for whole, part in zip(listed[::2], listed[1::2], strict=True)]
    starts = [number(text, ".") for text in listed] if len(listed) == len(sweeps) else [None] * len(sweeps)
    parts = [dataclasses.replace(sheet, columns=(*shared, *own)) for own in sweeps.values()]
    return joined(parts, [math.nan if start is None else start for start in starts], sheet.notes)


def lay_out(sheet: Sheet, time: Floats, voltage: Floats, interval: float | None, clocked: bool) -> Laid:
    """Each sweep at its own time or, if that is unknown, right after the one before it.

    If the `time` is `clocked`, and not just counted, it may run on from sweep to sweep.
    """
    sweeps = sheet.sweeps or _restarts(time)
    if len(sweeps) < 2:
        return Laid(time)
    rows, pieces = np.zeros(len(time), bool), list[Floats]()
    timed, breaks, last_start, last_reading = [], [], math.nan, math.nan
    for (first, start), end in zip(sweeps, [*(sweep.row for sweep in sweeps[1:]), len(time)], strict=True):
        known = first + np.flatnonzero(np.isfinite(time[first:end]) & np.isfinite(voltage[first:end]))
        if len(known) < 2:  # it is another channel's
            continue
        rows[known[0] : known[-1] + 1] = True
        own = time[known[0] : known[-1] + 1]
        start, at = start + own[0] - time[first], own[0]
        if pieces:
            before = pieces[-1]
            at = before[0] + (start - last_start if interval is None else interval)
            if interval is not None and not at > before[-1]:
                raise InputError(f"`sweep_interval` is shorter than a sweep, {before[-1] - before[0]:g} ms")
            if clocked and not at > before[-1]:
                at = before[-1] + own[0] - last_reading
            if at > before[-1]:
                timed.append(at)
            else:
                breaks.append(at := before[-1] + (before[-1] - before[0]) / (len(before) - 1))
        pieces.append(own - own[0] + at)
        last_start, last_reading = start, own[-1]
    if len(pieces) < 2:
        return Laid(time[rows], rows) if pieces else Laid(time)
    note = f"Sweeps, each at its own time: {len(pieces):,}."
    if breaks:
        note = f"Sweeps: {len(pieces):,}, of which {len(breaks):,} follow a pause of unknown length."
        log.warning(
            "%s does not say when its sweeps start, so they are laid end to end: the onsets leave out the "
            "pauses, and no DI spans one. `sweep_interval` gives their times.",
            sheet.path.name,
        )
    return Laid(np.concatenate(pieces), rows, tuple(map(float, timed)), tuple(map(float, breaks)), (note,))


def _restarts(time: Floats) -> tuple[Sweep, ...]:
    """The sweeps of a table whose time starts again and again from the same value."""
    rows = np.flatnonzero(time[1:] < time[:-1]) + 1
    again = (time[rows] == time[0]).all() and np.diff(np.r_[0, rows, len(time)]).min() > _FEWEST_IN_A_SWEEP
    return tuple(Sweep(row, math.nan) for row in (0, *rows.tolist())) if again else ()
