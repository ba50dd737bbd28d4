"""From a user's file to what a fit takes: a table as it is, and a trace by way of the extractor."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from asymptotics.jobs.extract.job import extract, remarks
from asymptotics.storage.results import SWEEP, load
from ionic.base.errors import InputError, require_known
from ionic.core.beats import BeatTable
from ionic.core.table import Table
from ionic.recordings.extraction.extractor import checked_definition
from ionic.recordings.reading.files import read_sheet
from ionic.recordings.reading.sheet import Sheet, listed
from ionic.recordings.reading.traces import recording_of
from mapping.fitting.columns import ROLES, has_apds
from mapping.fitting.fit import require_beats
from mapping.fitting.tables import read_measurements

_FEWEST_SAMPLES = 100  # a shorter file is no trace of several beats


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options that settle what a file leaves open. `asymptotics.fit` describes them."""

    columns: Mapping[str, str | int] = field(default_factory=dict)
    protocol: str | None = None
    time_unit: str | None = None
    table: str | None = None
    decimal: str | None = None
    dt: float | None = None
    percent: float | None = None
    threshold: float | None = None
    polarity: str = "auto"

    def __post_init__(self) -> None:
        require_known("role of a column", self.columns, (*ROLES, "time", "voltage"))
        checked_definition(self.threshold, self.percent)


def read_data(path: Path, reading: Reading) -> tuple[list[BeatTable | Table], str]:
    """The runs of beats or the points in a file, and a paragraph on how it was read."""
    sheet = read_sheet(path, table=reading.table, decimal=reading.decimal, prefer=_preferred(path))
    try:
        if has_apds(sheet, reading.columns):
            chosen = {"onset" if role == "time" else role: name for role, name in reading.columns.items()}
            data, notes = read_measurements(sheet, chosen, reading.time_unit, reading.protocol)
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
    columns = reading.columns
    try:
        recording = recording_of(
            sheet, columns.get("voltage"), columns.get("time"), reading.time_unit, reading.dt
        )
    except InputError as error:
        message = str(error).replace("`column`", '`columns={"voltage": NAME}`')
        message = message.replace("`time_column`", '`columns={"time": NAME}`')
        raise InputError(f"{message}; {remedy}") from None
    result = extract(
        recording, threshold=reading.threshold, percent=reading.percent, polarity=reading.polarity
    )
    if not result.beats("beats").captured.any():
        raise InputError(f"read as a trace it has no beats (a plot of `extract` shows it); {remedy}")
    return [result.beats("beats")], remarks(result)
