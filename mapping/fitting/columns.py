"""Which column of a lab's table is which, and in what unit."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import InputError, require_known
from ionic.recordings.reading.sheet import MILLISECONDS, Column, Sheet, listed, unit_named

_DI, _BCL = (
    "(di|diastolic_?interval)(_?\\d\\d)?",
    "([bp]?cl|s1|(basic_|pacing_)?cycle_?(length)?|period|interval)",
)
_HEADINGS = {
    "apd": r"(apd|action_potential_duration)_?(\d\d_?%?)?|duration",
    "di": _DI,
    "di_before": rf"{_DI}_(before|prev\w*)|(prev\w*|preceding)_{_DI}",
    "di_after": rf"{_DI}_(after|next)|(next|following)_{_DI}",
    "bcl": rf"{_BCL}|s1_?{_BCL}|(pacing_)?(frequency|rate)",
    "bcl_before": rf"{_BCL}_before",
    "bcl_after": rf"{_BCL}_after",
    "s2": r"s2(_?interval)?|s1_?s2_?interval|coupling(_interval)?",
    "onset": r"(t_|time_)?(onset|upstroke|activation|start)(_?time)?|t|time|beat_?time",
    "stimulus": r"(t_)?stim(ulus)?(_?time)?",
    "protocol": "protocol",
}
_NUMBERED = re.compile(r"(.+?)_?[(\[{]?[nik](_?[+-]_?\d)?[)\]}]?")
ROLES = tuple(_HEADINGS)
_OURS = ("flag", "model", "s12", "tau", "steady", "stable", "c")  # in the tables that our commands print
_TEXT = ("protocol", "flag", "model", "steady", "stable")
_CLOCKS = ("onset", "stimulus")
_RATES = {"hz": 1e3, "1/s": 1e3, "bpm": 6e4, "1/min": 6e4}
# A usual APD, DI or cycle is longer than this many ms, and shorter than this many seconds.
_SECONDS_BELOW = 12.0
Values = dict[str, NDArray[Any]]


class Columns(NamedTuple):
    """`values` by role, with times in ms and text in lower case, and a `note` on what was taken for what."""

    values: Values
    note: str


def has_apds(sheet: Sheet, chosen: Mapping[str, str | int]) -> bool:
    """Whether this is a table of beats or points, and not a trace."""
    return "apd" in chosen or any(_is(column.name, "apd") or "apd" in column.name for column in sheet.columns)


def find_columns(sheet: Sheet, chosen: Mapping[str, str | int], time_unit: str | None) -> Columns:
    """The columns by their headings, or as `chosen`. `time_unit` is for those that state none."""
    require_known("time unit", [unit_named(time_unit)] if time_unit else [], MILLISECONDS)
    found = {role: sheet.pick(choice) for role, choice in chosen.items() if role in ROLES}
    names = _names(sheet, found.get("apd"))
    for role in (*ROLES, *_OURS):
        matches = [c for c in sheet.columns if _is(names[c], role) and c not in found.values()]
        matches = [
            c for c in matches if not c.numeric or c.fault or not np.isnan(c.values).all() or role == "apd"
        ]
        matches = [c for c in matches if names[c] == role] or matches
        matches = [c for c in matches if role in (*ROLES, *_TEXT) or (c.numeric and not c.fault)]
        if role in ROLES and role not in found and len(matches) > 1:
            raise InputError(
                f'the {role} could be {listed(matches)}; choose with `columns={{"{role}": NAME}}`'
            )
        if role not in found and matches:
            found[role] = matches[0]
    if "apd" not in found or not found.keys() & set(ROLES) - {"apd", "protocol"}:
        raise InputError(
            f"a fit needs the APD and one of onset, di and bcl, and found {listed(sheet.columns)}; "
            'say which is which with `columns={"apd": NAME, "di": NAME}`'
        )
    values: Values = {}
    phrases = []
    for role, column in found.items():
        unit = ""
        if role in _TEXT:
            values[role] = np.char.lower(np.char.strip(column.values.astype(str)))
        elif role in ("s12", "c", "tau"):
            values[role] = sheet.numbers(column)
        else:
            values[role], unit = _in_ms(sheet.numbers(column), column, role, time_unit)
        if role in ROLES:
            phrases.append(f"{role} is {column}{unit}")
    return Columns(values, "; ".join(phrases) + ".")


def _is(name: str, role: str) -> bool:
    return bool(re.fullmatch(_HEADINGS.get(role, role), re.sub(r"[-.(]", "_", name).rstrip(")")))


def _names(sheet: Sheet, apd: Column | None) -> dict[Column, str]:
    """The name of each column, with a beat's number put into words: beside APD(n), DI(n-1) is di_before."""
    numbered: dict[Column, tuple[str, int]] = {}
    for column in sheet.columns:
        match = _NUMBERED.fullmatch(column.name)
        if match and any(_is(match[1], role) for role in ("apd", "di", "bcl")):
            numbered[column] = match[1], int((match[2] or "0").replace("_", ""))
    latest = max((n for c, (stem, n) in numbered.items() if _is(stem, "apd") and apd in (None, c)), default=0)
    names = {column: column.name for column in sheet.columns}
    for column, (stem, n) in numbered.items():
        if _is(stem, "apd") or abs(n - latest) > 1:
            names[column] = stem if n == latest else ""
        elif n == latest and (stem, n - 1) not in numbered.values():  # authors differ on which DI is the nth
            names[column] = f"{stem}_before" if (stem, n + 1) in numbered.values() else stem
        else:
            names[column] = f"{stem}_before" if n < latest else f"{stem}_after"
    return names


def _in_ms(values: Floats, column: Column, role: str, time_unit: str | None) -> tuple[Floats, str]:
    """The values in ms, and a phrase on their unit."""
    if np.isinf(values).any():
        raise InputError(
            f"{column} is infinite in row {np.isinf(values).argmax() + 1}; leave that cell empty"
        )
    if role.startswith("bcl") and column.unit.lower() in _RATES:
        return _RATES[column.unit.lower()] / np.where(values > 0, values, np.nan), f", in {column.unit}"
    unit = column.unit or unit_named(time_unit or "")
    if (
        (unit and unit not in MILLISECONDS)
        or column.name.endswith(("frequency", "_rate"))
        or column.name == "rate"
    ):
        raise InputError(f"{column} has no unit that suits its role, {role}; head it with (ms), (s) or (Hz)")
    if unit:
        return values * MILLISECONDS[unit], f", in {unit}"
    known = values[np.isfinite(values)]
    sizes = np.abs(np.diff(known) if role in _CLOCKS else known)
    if sizes.any() and np.median(sizes[sizes > 0]) < _SECONDS_BELOW:
        return values * MILLISECONDS["s"], ", in s to judge by its values (`time_unit` settles it)"
    return values, ", taken to be in ms"
