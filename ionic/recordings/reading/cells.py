"""Numbers as people and spreadsheets spell them."""

import math
import re
from collections.abc import Iterable

from ionic.base.text import as_typed

DECIMALS = {"point": ".", "comma": ","}
_MISSING = {"", "nan", "na", "n/a", "n.a.", "null", "none", "missing", "-", "--", "\u2014", ".", "?"}
_SPREADSHEET_ERROR = re.compile(r"#(n/a|nv|[\w/]+[!?])")
_ACCOUNTING = re.compile(r"^\((\d[\d.,]+)\)$|^(\d[\d.,]*)-$")  # negative, as (80.5) or 80.5-
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


def is_missing(cell: str) -> bool:
    text = cell.strip().lower()
    return text in _MISSING or bool(_SPREADSHEET_ERROR.fullmatch(text))


def number(cell: str, decimal: str) -> float | None:
    """The value of a cell: NaN if it is missing, and None if it is text. `decimal` is "." or ","."""
    if decimal == "." and "_" not in cell:
        try:
            return float(cell)
        except ValueError:
            pass
    if is_missing(cell):
        return math.nan
    text = _ACCOUNTING.sub(r"-\1\2", cell.strip())
    if _GROUPED[decimal].fullmatch(as_typed(text)) and not (decimal == "." and " " in text):
        text = re.sub(rf"[^\d+{decimal}-]", "", as_typed(text))
    elif "_" in text or (decimal == "," and "." in text):
        return None
    try:
        # Fortran writes a D for the exponent.
        return float(re.sub(r"(?<=\d)[dD](?=[+-]\d)", "e", as_typed(text).replace(decimal, ".")))
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return not is_missing(cell) and any(number(cell, mark) is not None for mark in DECIMALS.values())


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most of the cells need, or None if all of them can be read with either."""
    votes = sum((number(cell, ",") is None) - (number(cell, ".") is None) for cell in cells)
    return None if votes == 0 else "." if votes > 0 else ","
