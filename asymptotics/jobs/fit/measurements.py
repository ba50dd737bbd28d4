"""From a user's file to what a fit takes: a table as it is, and a trace by way of the extractor."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from asymptotics.jobs.extract.job import extracted, remarks
from asymptotics.storage.results import SWEEP, load
from ionic.base.errors import InputError, require_known
from ionic.core.beats import BeatTable
from ionic.core.table import Table
from ionic.recordings.extraction.method import OPTIONS, Method, method_of
from ionic.recordings.reading.files import read_sheet
from ionic.recordings.reading.sheet import Sheet, listed
from ionic.recordings.reading.traces import Channels, recording_of
from mapping.fitting.columns import ROLES, has_apds
from mapping.fitting.fit import require_beats
from mapping.fitting.tables import read_measurements

_FEWEST_SAMPLES = 100  # a shorter file is no trace of several beats
_BY_ROLE = {"column": "voltage", "time_column": "time"}
_CHANNELS = [own.name for own in dataclasses.fields(Channels) if own.name not in _BY_ROLE]


@dataclasses.dataclass(frozen=True)
class Reading:
    """The options that settle what a file leaves open. `asymptotics.fit` describes them."""

    columns: Mapping[str, str | int]
    channels: Mapping[str, Any]  # checked only for a trace, since a table may have `time_unit` beside `dt`
    method: Method
    protocol: str | None = None
    table: str | None = None
    decimal: str | None = None


def reading_of(columns: Mapping[str, str | int] | None = None, **options: Any) -> Reading:
    require_known("option", options, (*OPTIONS, *_CHANNELS, "protocol", "table", "decimal"))
    columns = columns or {}
    require_known("role of a column", columns, (*ROLES, *_BY_ROLE.values()))
    method = method_of(**{name: options.pop(name, None) for name in OPTIONS})
    if len(method.percents) > 1:
        raise InputError("give one `percent`; only `extract` measures several at once")
    channels = {name: options.pop(name, None) for name in _CHANNELS}
    return Reading(
        columns, channels | {name: columns.get(r) for name, r in _BY_ROLE.items()}, method, **options
    )


def read_data(path: Path, reading: Reading) -> tuple[list[BeatTable | Table], str]:
    """The runs of beats or the points in a file, and a paragraph on how it was read."""
    sheet = read_sheet(path, table=reading.table, decimal=reading.decimal, prefer=_preferred(path))
    try:
        if has_apds(sheet, reading.columns):
            chosen = {"onset" if role == "time" else role: name for role, name in reading.columns.items()}
            data, notes = read_measurements(sheet, chosen, reading.channels["time_unit"], reading.protocol)
            notes = [*sheet.notes, *notes]
        else:
            data, notes = _extracted(sheet, reading)
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    return data, f"{path.name}: {' '.join(notes)}"


def _preferred(path: Path) -> str:
    """The table to fit, if this is one of our results: its trace, or else its first beats."""
    try:
        result = load(path)
    except InputError:
        return "trace"
    if result.kind == SWEEP:
        raise InputError(f"{path} is a sweep; a fit takes the beats of one cell, from pace or portrait")
    beats = (
        name for name, table in result.tables.items() if name == "trace" or {"onset", "flag"} <= table.keys()
    )
    return next(beats, "")


def _extracted(sheet: Sheet, reading: Reading) -> tuple[list[BeatTable | Table], list[str]]:
    remedy = 'if it is a table of beats or points, name its columns: `columns={"apd": NAME, "bcl": NAME}`'
    if (rows := len(sheet.columns[0].values)) < _FEWEST_SAMPLES:
        require_beats(rows)
        raise InputError(f"it has no column of APDs, only {listed(sheet.columns)}; {remedy}")
    try:
        recording = recording_of(sheet, Channels(**reading.channels))
    except InputError as error:
        message = str(error).replace("`column`", '`columns={"voltage": NAME}`')
        message = message.replace("`time_column`", '`columns={"time": NAME}`')
        raise InputError(f"{message}; {remedy}") from None
    result = extracted(recording, reading.method)
    beats = result.beats("beats")
    if not beats.captured.any():
        raise InputError(f"read as a trace it has no beats (a plot of `extract` shows it); {remedy}")
    # After a pause of unknown length a new run starts.
    times = np.fmax.accumulate(np.nan_to_num(np.fmin(beats.stimulus, beats.onset), nan=-np.inf))
    runs = np.split(np.arange(len(beats)), np.searchsorted(times, recording.breaks))
    return [BeatTable.from_table(result["beats"].select(rows)) for rows in runs if len(rows)], remarks(result)
