"""Which column of a file is the time, which the voltage, and in what units."""

import os
import re
from dataclasses import dataclass

import numpy as np

from ionic.base.arrays import Floats, frozen
from ionic.base.errors import InputError, as_positive, require_known
from ionic.recordings.reading.files import read_sheet
from ionic.recordings.reading.sheet import MILLISECONDS, Column, Sheet, listed, unit_named

_TIME = re.compile(
    r"(.*[._])?(t|time|timestamp|zeit|temps|tiempo|tempo|\u0432\u0440\u0435\u043c\u044f)|time_.*"
)
_COUNTER = re.compile(r"(frame|index|sample|slice|row|n|i|no\.?|#)s?(_?(no\.?|number|#))?|unnamed.*")
_VOLTAGE = re.compile(r"(.*[._])?(v|v_?m|v_?mem|e_?m|voltage|potential|fluorescence|signal)")
_VOLTS = ("uV", "mV", "V")
# In the file's own unit. As seconds, a longer step could not resolve a beat; as ms, a shorter one is rare.
_LONGEST_STEP_IN_S, _SHORTEST_USUAL_STEP_IN_MS = 0.05, 0.005
_SHORTEST_TRACE_IN_MS = 50.0
_LONGEST_BEAT_IN_S, _SHORTEST_BEAT_IN_MS = 3.0, 10.0


@dataclass(frozen=True, eq=False)
class Recording:
    """A sampled voltage, as `read_recording` returns it and `asymptotics.extract` takes it.

    Parameters
    ----------
    time : ndarray
        The time of each sample, in ms.
    voltage : ndarray
        The samples, in `unit`. NaN marks a gap.
    unit : str, optional
        The file's own unit of voltage, such as "mV"; empty if it states none.
    stimuli : ndarray, optional
        The times of the stimuli in ms, if the file has them.
    source : str, optional
        The name of the file.
    notes : tuple of str, optional
        Sentences on how the file was read, and on what was guessed.
    """

    time: Floats
    voltage: Floats
    unit: str = ""
    stimuli: Floats | None = None  # their times, if the file has them
    source: str = ""
    notes: tuple[str, ...] = ()


def read_recording(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    dt: float | None = None,
    table: str | None = None,
    decimal: str | None = None,
) -> Recording:
    """Read a trace from a text table, a .npy array, an HDF5 file, an Excel workbook or an ABF recording.

    The options are needed only for what the file leaves open.

    Parameters
    ----------
    path : str or path
        The file.
    column, time_column : str or int, optional
        The columns of the voltage and of the time, by heading or by position from 1.
    time_unit : {"us", "ms", "s", "min"}, optional
        The unit of the time column. By default it is taken from the heading, or judged by the values.
    dt : float, optional
        The time between samples in ms, in place of a time column.
    table : str, optional
        The worksheet, or the table of an HDF5 file.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text file.

    Returns
    -------
    Recording
        The trace with its time in ms, and `notes` on how it was read.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from ionic import read_recording
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cell.csv")
    ...     _ = path.write_text("time (s),Vm (mV)\\n0,-80\\n0.002,20\\n0.004,15\\n")
    ...     recording = read_recording(path)
    >>> recording.time.tolist(), recording.unit
    ([0.0, 2.0, 4.0], 'mV')
    """
    sheet = read_sheet(path, table=table, decimal=decimal, prefer="trace")
    return recording_of(sheet, column, time_column, time_unit, dt)


def recording_of(
    sheet: Sheet,
    column: str | int | None,
    time_column: str | int | None,
    time_unit: str | None,
    dt: float | None,
) -> Recording:
    """`read_recording`, for a file that has been read."""
    if dt is not None and (time_column is not None or time_unit is not None):
        raise InputError(
            "`dt`, which is in ms, replaces the time column; leave out `time_column` and `time_unit`"
        )
    path, step = sheet.path, None if dt is None else as_positive("dt", dt)
    require_known("time unit", [unit_named(time_unit)] if time_unit else [], MILLISECONDS)
    if any(c.name.startswith("apd") for c in sheet.columns) and column is None:
        raise InputError(f"{path} is a table of beats, not a trace, which has a voltage at each time")

    signal = None if column is None else sheet.pick(column)
    clock = _time_column(sheet, signal) if time_column is None else sheet.pick(time_column)
    signal = signal or _voltage_column(sheet, clock)
    voltage = sheet.numbers(signal)
    if step is None and clock is not None:
        time, timing = _time(sheet, clock, voltage, time_unit)
    elif step := step or sheet.step:
        time = step * np.arange(len(voltage), dtype=np.float64)
        timing = f"The samples are {step:g} ms apart" + (f"; {clock} was not used." if clock else ".")
    else:
        raise InputError(
            f"{path} has no time column; give the ms between samples with `dt`, or `time_column`"
        )

    missing = np.count_nonzero(~(np.isfinite(time) & np.isfinite(voltage)))
    notes = (
        *sheet.notes,
        timing,
        f"The voltage is {signal}, {f'in {signal.unit}' if signal.unit else 'with no unit given'}.",
        f"Samples: {len(time):,}" + (f", of which {missing:,} have no value." if missing else "."),
    )
    return Recording(frozen(time), frozen(voltage), signal.unit, sheet.stimuli, sheet.path.name, notes)


def _time_column(sheet: Sheet, signal: Column | None) -> Column | None:
    others = [column for column in sheet.columns if column is not signal]
    named = [c for c in others if c.numeric and _TIME.fullmatch(c.name)]
    if candidates := named or [c for c in others if c.numeric and c.unit in MILLISECONDS]:
        return _only(sheet, candidates, "time", "`time_column`")
    if len(sheet.columns) == 1:
        return None
    rising = [c for c in others if c.numeric and not _COUNTER.fullmatch(c.name) and _rises(c.values)]
    if rising:
        return _only(sheet, rising, "time", "`time_column`")
    return next((column for column in others if _TIME.fullmatch(column.name)), None)  # it holds text


def _voltage_column(sheet: Sheet, clock: Column | None) -> Column:
    others = [
        c
        for c in sheet.columns
        if c is not clock and (c.fault or (c.numeric and np.isfinite(c.values).any()))
        if not (len(sheet.columns) > 1 and _COUNTER.fullmatch(c.name))
    ]
    others = others or [c for c in sheet.columns if not c.numeric and _VOLTAGE.fullmatch(c.name)]
    if not others:
        raise InputError(f"{sheet.path} has no column of voltages; it has {listed(sheet.columns)}")
    named = [column for column in others if _VOLTAGE.fullmatch(column.name)]
    return _only(sheet, named or [c for c in others if c.unit in _VOLTS] or others, "voltage", "`column`")


def _only(sheet: Sheet, candidates: list[Column], role: str, option: str) -> Column:
    if len(candidates) > 1:
        raise InputError(f"{sheet.path}: the {role} could be {listed(candidates)}; choose with {option}")
    return candidates[0]


def _rises(values: Floats) -> bool:
    """Whether this could be a time. One that restarts now and then is refused later, for that reason."""
    steps = np.diff(values[np.isfinite(values)])
    return bool(len(steps) and np.mean(steps > 0) > 0.5 and np.mean(steps < 0) < 0.01)


def _time(sheet: Sheet, clock: Column, voltage: Floats, time_unit: str | None) -> tuple[Floats, str]:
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
