"""What every kind of file is read into: named columns with units, and what was assumed on the way."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import InputError, require_known
from ionic.base.text import as_typed
from ionic.core.table import format_value

MILLISECONDS = {"us": 1e-3, "ms": 1.0, "s": 1e3, "min": 6e4}
_SPELLINGS = {
    "us": "us \u03bcs usec \u03bcsec microsecond microseconds",
    "ms": "ms msec msecs millisec millisecond milliseconds \u043c\u0441",
    "s": "s sec secs second seconds sek \u0441",
    "min": "min mins minute minutes",
    "uV": "uv \u03bcv",
    "mV": "mv millivolt millivolts \u043c\u0432",
    "V": "v volt volts",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]([^()\[\]]*)[)\]]")
# What "APD(n)", "DI[n-1]" and "APD(90)" have in brackets is no unit.
_INDEX = re.compile(r"[nik]\s*([+-]\s*\d)?|\d\d\s*%?")
# "membrane.V" and "apd_min" are names, not units.
_SUFFIXES = "|".join(_UNITS.keys() - {"v", "min"})
_SUFFIXED = re.compile(rf"(?i)(.+?)(?:[\s_]+in)?[\s_/,.]+({_SUFFIXES})")
_LISTED = 8


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers, with NaN where there is none, or text."""

    position: int  # from 1
    heading: str  # as in the file; "" if there is none
    name: str  # in lower case and without the unit
    unit: str  # "" if the file gives none
    values: NDArray[Any]
    fault: str = ""  # about the first entry that should have been a number; it matters only if this is used

    @property
    def numeric(self) -> bool:
        return self.values.dtype.kind == "f"

    def __str__(self) -> str:
        return f"column {self.position}" + (f" ('{format_value(self.heading)[:40]}')" if self.heading else "")


class Sweep(NamedTuple):
    """A stretch that was recorded without a pause."""

    row: int  # its first
    start: float  # the time of that row in ms, from an origin that the sweeps share; NaN if it is unknown


@dataclass(frozen=True, eq=False)
class Sheet:
    """The columns of a file. `notes` are sentences for the user on how it was read."""

    path: Path
    columns: tuple[Column, ...]
    notes: tuple[str, ...] = ()
    step: float | None = None  # the time between rows in ms, if the file states it
    stimuli: Floats | None = None
    sweeps: tuple[Sweep, ...] = ()  # if the rows are those of several, one after the other
    settings: Mapping[str, list[str]] = field(default_factory=dict)  # lines such as "Name=..." above a table

    def pick(self, choice: str | int) -> Column:
        """The column that a user means, by its heading, its name or its position from 1."""
        if column := self.matching(choice):
            return column
        raise InputError(f"{self.path} has no single column {choice!r}; it has {listed(self.columns)}")

    def matching(self, choice: str | int) -> Column | None:
        """As `pick`, but None if there is no such column."""
        wanted = str(choice).strip().casefold()
        for key in (lambda c: c.heading.casefold(), lambda c: c.name, lambda c: str(c.position)):
            matches = [column for column in self.columns if key(column) == wanted]
            if len(matches) == 1:
                return matches[0]
        return None

    def numbers(self, column: Column) -> Floats:
        """The values of a column that must hold numbers and nothing else."""
        if column.fault:
            raise InputError(f"{self.path}, {column}: {column.fault}; mend it, or leave the cell empty")
        if not column.numeric:
            example = next(filter(None, column.values[:_LISTED].tolist()), "")[:40]
            raise InputError(f"{self.path}: {column} holds text such as {example!r}; write plain numbers")
        return column.values


def make_column(position: int, heading: str, values: NDArray[Any], unit: str = "", fault: str = "") -> Column:
    """A column from a heading such as "Time (s)", "t/ms", "apd_ms" or "V", and a `unit` given elsewhere."""
    heading = " ".join(heading.split())
    name = as_typed(heading)
    if match := _BRACKETED.fullmatch(name) or _SUFFIXED.fullmatch(name):
        name, unit = (name, unit) if _INDEX.fullmatch(match[2].strip()) else (match[1], match[2])
    elif is_unit(name) and name.lower() != "v":
        unit = unit or name
    values = values.astype(np.float64, copy=False) if values.dtype.kind in "iuf" else values.astype(str)
    return Column(position, heading, name.casefold().replace(" ", "_"), unit_named(unit), values, fault)


def unit_named(text: str) -> str:
    """The symbol of a unit of time or voltage, however it is spelt. Other text is left as it is."""
    text = as_typed(text).strip(" ()[]")
    return "" if text in ("-", "?", "*") else _UNITS.get(text.lower(), text)


def is_unit(text: str) -> bool:
    return unit_named(text) in _SPELLINGS


def choose_table(path: Path, names: Collection[str], table: str | None, prefer: str) -> tuple[str, str]:
    """The table to read, and a note that says so."""
    if not names:
        raise InputError(f"{path} holds no table of numbers; export it as CSV")
    require_known("table", [] if table is None else [table], names)
    name = table or (prefer if prefer in names else next(iter(names)))
    others = ", ".join(repr(other) for other in names if other != name)
    return name, f"Read the table {name!r}" + (f" (`table` picks another: {others})." if others else ".")


def listed(columns: Collection[Column]) -> str:
    return ", ".join(map(str, list(columns)[:_LISTED])) + (", ..." if len(columns) > _LISTED else "")
