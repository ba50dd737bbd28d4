"""Which column of a file is the time, which the voltage, and in what units."""

import re
from collections.abc import Callable

import numpy as np

from ionic.base.arrays import Floats
from ionic.base.errors import InputError
from ionic.recordings.reading.sheet import MILLISECONDS, Column, Sheet, listed, unit_named
from ionic.recordings.recording import MILLIVOLTS

_TIME = re.compile(r"(.*[._])?(t|time|timestamp|zeit|temps|tiempo|tempo|\u0432\u0440\u0435\u043c\u044f)")
_COUNTER = re.compile(
    r"(frame|index|sample|slice|row|sweep|episode|n|i|no\.?|#)s?(_?(no\.?|number|#))?|unnamed.*"
)
_VOLTAGE = re.compile(r"(.*[._])?(v|v_?m|v_?mem|v[-_]?mon(-?\d)?|e_?m|voltage|potential|fluorescence|signal)")
_CURRENT = re.compile(r"[fpnu\u03bcm]?A(/[\w^]+)?")
# In the file's own unit. As seconds, a longer step could not resolve a beat; as ms, a shorter one is rare.
_LONGEST_STEP_IN_S, _SHORTEST_USUAL_STEP_IN_MS = 0.05, 0.005
_SHORTEST_TRACE_IN_MS, _FEWEST_FRAMES = 50.0, 10
_LONGEST_BEAT_IN_S, _SHORTEST_BEAT_IN_MS = 3.0, 10.0


def time_column(sheet: Sheet, taken: list[Column | None]) -> Column | None:
    """The column that is the time, of those not `taken`."""
    others = [column for column in sheet.columns if column not in taken]
    numeric = [column for column in others if column.numeric]
    signs: list[Callable[[Column], object]] = [
        lambda c: _TIME.fullmatch(c.name),
        lambda c: c.unit in MILLISECONDS,
        lambda c: c.name.startswith("time_"),
    ]
    candidates = [column for column in numeric if any(sign(column) for sign in signs)]
    candidates = [
        c for c in candidates if len(c.values) < 2 or (c.values != c.values[0]).any()
    ]  # not "phys.T"
    if len(candidates) > 1:
        candidates = _narrowed(candidates, lambda c: _rises(c.values), *signs)
        # HEKA gives each channel its own copy.
        first, *rest = candidates
        candidates = [first, *(c for c in rest if not _agree(c.values, first.values))]
    if not candidates and len(sheet.columns) > 1:
        candidates = [c for c in numeric if not _COUNTER.fullmatch(c.name) and _rises(c.values)]
    if candidates:
        return _only(sheet, candidates, "time", "`time_column`")
    return next((column for column in others if _TIME.fullmatch(column.name)), None)  # it is refused later


def voltage_column(sheet: Sheet, taken: list[Column | None]) -> Column:
    """The column that is the voltage, of those not `taken`."""
    others = [c for c in sheet.columns if c not in taken and c.unit not in MILLISECONDS]
    others = [c for c in others if c.unit or len(sheet.columns) == 1 or not _COUNTER.fullmatch(c.name)]
    filled = [c for c in others if c.fault or (c.numeric and np.isfinite(c.values).any())]
    voltages = [column for column in filled if not is_current(column)]
    named = [column for column in others if _VOLTAGE.fullmatch(column.name) and not is_current(column)]
    candidates = _narrowed(
        voltages or named,
        lambda c: c in named,
        lambda c: c.unit in MILLIVOLTS,
        lambda c: "membrane" in c.name,
    )
    if named and not set(named) & set(filled) and not any(c.unit in MILLIVOLTS for c in voltages):
        candidates = [c for c in named if c.numeric][:1] or candidates  # an empty one, which is refused
    if candidates:
        return _only(sheet, candidates, "voltage", "`column`")
    if filled:
        raise InputError(
            f"{sheet.path}: {filled[0]} is a current in {filled[0].unit}, and there is no voltage; "
            "to measure it all the same, name it with `column`"
        )
    raise InputError(f"{sheet.path} has no column of voltages; it has {listed(sheet.columns)}")


def is_current(column: Column) -> bool:
    return bool(_CURRENT.fullmatch(column.unit))


def counts_frames(clock: Column) -> bool:
    """Whether a column that only rises is 1, 2, 3 and so on. Without a name, 0, 1, 2 is more often ms."""
    if clock.unit or not clock.numeric or _TIME.fullmatch(clock.name) or clock.name.startswith("time"):
        return False
    first, steps = clock.values[0], np.diff(clock.values)
    whole = first % 1 == 0 and len(steps) >= _FEWEST_FRAMES and (steps == 1).all()
    return bool(whole and (first == 1 or clock.heading[-1:].isalpha()))


def _narrowed(candidates: list[Column], *signs: Callable[[Column], object]) -> list[Column]:
    """The candidates that show each sign in turn, unless none of them does."""
    for sign in signs:
        candidates = [column for column in candidates if sign(column)] or candidates
    return candidates


def _agree(values: Floats, others: Floats) -> bool:
    return bool(((values == others) | np.isnan(values)).all())


def _only(sheet: Sheet, candidates: list[Column], role: str, option: str) -> Column:
    if len(candidates) > 1:
        raise InputError(f"{sheet.path}: the {role} could be {listed(candidates)}; choose with {option}")
    return candidates[0]


def _rises(values: Floats) -> bool:
    """Whether this could be a time. One that restarts now and then is refused later, for that reason."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) and np.mean(steps > 0) > 0.5 and np.mean(steps < 0) < 0.01)


def time_in_ms(sheet: Sheet, clock: Column, voltage: Floats, time_unit: str | None) -> tuple[Floats, str]:
    """The time in ms, and a note on its unit."""
    values = sheet.numbers(clock)
    unit = unit_named(time_unit or clock.unit)
    if unit and unit not in MILLISECONDS:
        raise InputError(f"{sheet.path}: {clock} is in {unit!r}, no unit of time; give `time_unit` or `dt`")
    reason = "" if unit else " to judge by its values (`time_unit` settles it)"
    known = np.isfinite(values) & np.isfinite(voltage)
    unit = unit or _likely_unit(values[known], voltage[known])
    if not unit:
        raise InputError(f"{sheet.path}: {clock} could be in s or in ms; say which with `time_unit`")
    return values * MILLISECONDS[unit], f"The time is {clock}, in {unit}{reason}."


def _likely_unit(time: Floats, voltage: Floats) -> str:
    """Seconds or ms, whichever makes a recording of heartbeats of these numbers; "" if both could."""
    steps = np.diff(time)
    steps = steps[steps > 0]
    if len(steps) == 0 or steps.min() > _LONGEST_STEP_IN_S:
        return "ms"
    if np.ptp(time) < _SHORTEST_TRACE_IN_MS:
        return "s"
    if np.median(steps) > _LONGEST_STEP_IN_S:
        return "ms"
    # A fine simulation in ms or a long recording in s: the longest stay at high voltage tells them apart.
    high = voltage > np.mean(np.quantile(voltage[:: 1 + len(voltage) // 100_000], [0.01, 0.99]))
    edges = time[np.flatnonzero(np.diff(high, prepend=False, append=False)).clip(max=len(time) - 1)]
    longest = np.max(edges[1::2] - edges[::2], initial=0.0)
    if longest < _LONGEST_BEAT_IN_S:
        return "s"
    return (
        "ms"
        if longest > _SHORTEST_BEAT_IN_MS and np.median(steps) > 0.99 * _SHORTEST_USUAL_STEP_IN_MS
        else ""
    )
