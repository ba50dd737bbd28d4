"""From the columns of a file to a recording."""

import dataclasses
import os

import numpy as np

from ionic.base.arrays import Floats, frozen
from ionic.base.errors import InputError, as_positive, require_known
from ionic.recordings.reading import roles
from ionic.recordings.reading.files import read_sheet
from ionic.recordings.reading.pulses import pulse_times
from ionic.recordings.reading.sheet import MILLISECONDS, Column, Sheet, unit_named
from ionic.recordings.reading.sweeps import lay_out, stacked
from ionic.recordings.recording import Recording

_CELL_HEADINGS, _CELL_VOLTAGES = ["time", "v", "h", "c"], (-0.01, 10.0)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Channels:
    """The options that settle which columns make the trace. `read_recording` describes them."""

    column: str | int | None = None
    time_column: str | int | None = None
    stimulus_column: str | int | None = None
    time_unit: str | None = None
    voltage_unit: str | None = None
    dt: float | None = None
    sweep_interval: float | None = None

    def __post_init__(self) -> None:
        if self.dt is not None and (self.time_column is not None or self.time_unit is not None):
            raise InputError(
                "`dt`, which is in ms, replaces the time column; leave out `time_column` and `time_unit`"
            )
        for name, value in {"dt": self.dt, "`sweep_interval`": self.sweep_interval}.items():
            if value is not None:
                as_positive(name, value)
        require_known("time unit", [unit_named(self.time_unit)] if self.time_unit else [], MILLISECONDS)


def read_recording(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    dt: float | None = None,
    table: str | None = None,
    decimal: str | None = None,
    voltage_unit: str | None = None,
    stimulus_column: str | int | None = None,
    sweep_interval: float | None = None,
) -> Recording:
    """Read a trace from a text table, or from a NumPy, HDF5, Excel, MATLAB, Myokit or ABF file.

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
        The worksheet, the table of an HDF5 file, or the variable of a MATLAB file.
    decimal : {"point", "comma"}, optional
        The decimal mark of a text file.
    voltage_unit : str, optional
        The unit of the voltage, such as "mV", in place of the file's.
    stimulus_column : str or int, optional
        A channel whose pulses are the stimuli, by heading or by position from 1.
    sweep_interval : float, optional
        The time in ms from the start of one sweep to the start of the next, in place of the file's times.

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
    channels = Channels(
        column=column,
        time_column=time_column,
        stimulus_column=stimulus_column,
        time_unit=time_unit,
        voltage_unit=voltage_unit,
        dt=dt,
        sweep_interval=sweep_interval,
    )
    return recording_of(read_sheet(path, table=table, decimal=decimal, prefer="trace"), channels)


def recording_of(sheet: Sheet, channels: Channels) -> Recording:
    """`read_recording`, for a file that has been read."""
    if any(c.name.startswith("apd") for c in sheet.columns) and channels.column is None:
        raise InputError(f"{sheet.path} is a table of beats, not a trace, which has a voltage at each time")
    if channels.column is None or not sheet.matching(channels.column):  # or else it names a single sweep
        sheet = stacked(sheet)
    signal, clock, pulses = (
        None if choice is None else sheet.pick(choice)
        for choice in (channels.column, channels.time_column, channels.stimulus_column)
    )
    clock = clock or roles.time_column(sheet, [signal, pulses])
    signal = signal or roles.voltage_column(sheet, [clock, pulses])
    voltage, unit = sheet.numbers(signal), unit_named(channels.voltage_unit or signal.unit)
    if not np.isfinite(voltage).any():
        raise InputError(f"{sheet.path}: {signal} is empty; check the export, or choose another `column`")
    time, timing, clocked = _time(sheet, clock, voltage, channels)
    laid = lay_out(sheet, time, voltage, channels.sweep_interval, clocked)
    time, voltage = laid.time, voltage[laid.rows]

    notes = [
        *sheet.notes,
        timing,
        f"The voltage is {signal}, {f'in {unit}' if unit else 'with no unit given'}.",
    ]
    if roles.is_current(signal) and not channels.voltage_unit:
        notes.append("That is a current, so what is measured here are no action potentials.")
    stimuli = sheet.stimuli
    if pulses:
        stimuli = pulse_times(time, sheet.numbers(pulses)[laid.rows])
        if len(stimuli) == 0:
            raise InputError(f"{sheet.path}: {pulses} has no pulses; choose another `stimulus_column`")
        notes.append(f"The stimuli are the {len(stimuli):,} pulses in {pulses}.")
    missing = np.count_nonzero(~(np.isfinite(time) & np.isfinite(voltage)))
    notes += laid.notes
    notes.append(f"Samples: {len(time):,}" + (f", of which {missing:,} have no value." if missing else "."))
    return Recording(
        frozen(time),
        frozen(voltage),
        unit,
        stimuli,
        sheet.path.name,
        tuple(notes),
        laid.sweeps,
        laid.breaks,
        not unit and _is_from_the_cell(sheet, signal),
    )


def _time(
    sheet: Sheet, clock: Column | None, voltage: Floats, channels: Channels
) -> tuple[Floats, str, bool]:
    """The time of each row in ms, a note on where it comes from, and whether that is the `clock`."""
    frames = bool(clock and not (channels.time_column or channels.time_unit) and roles.counts_frames(clock))
    if clock and channels.dt is None and not frames:
        return *roles.time_in_ms(sheet, clock, voltage, channels.time_unit), True
    if step := channels.dt or sheet.step:
        note = f"The samples are {step:g} ms apart" + (f"; {clock} was not used." if clock else ".")
        return step * np.arange(len(voltage), dtype=np.float64), note, False
    if frames:
        raise InputError(
            f"{sheet.path}: {clock} only counts the rows; give the ms between them with `dt`, "
            "or its `time_unit` if it is a time"
        )
    raise InputError(
        f"{sheet.path} has no time column; give the ms between samples with `dt`, or `time_column`"
    )


def _is_from_the_cell(sheet: Sheet, signal: Column) -> bool:
    """Whether this is the v of the paper's cell, with the columns that `pace --trace` writes."""
    if [column.heading for column in sheet.columns] != _CELL_HEADINGS or signal.heading != "v":
        return False
    return bool(_CELL_VOLTAGES[0] < np.nanmin(signal.values) and np.nanmax(signal.values) < _CELL_VOLTAGES[1])
