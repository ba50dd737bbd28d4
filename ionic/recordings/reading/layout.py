"""Where a table starts among titles and notes, and what its columns are called."""

import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ionic.recordings.reading.cells import is_missing, is_number, number
from ionic.recordings.reading.sheet import MILLISECONDS, is_unit, unit_named

Row = list[str]
COMMENTS = ("#", "%", "//", "```")
_RUN = 3  # so many rows of numbers together are the table, not its preamble
_TYPICAL = 60
_NO_UNITS = {"", "-"}


@dataclass(frozen=True)
class Layout:
    start: int  # the first row of data
    numeric: tuple[bool, ...]
    headings: tuple[str, ...]
    units: tuple[str, ...]
    skipped: int  # rows above the data that were not used
    step: float | None
    settings: Mapping[str, Row]


def is_comment(row: Row) -> bool:
    return bool(row) and row[0].lstrip().startswith(COMMENTS) and not is_missing(row[0])


def trimmed(row: Row) -> Row:
    """`row` without spaces around its cells, and without empty cells or a comment at its end."""
    cells = [cell.strip() for cell in row]
    for position, cell in enumerate(cells[1:], 1):
        if cell.startswith(("# ", "#*")) or cell == "#":
            del cells[position:]
            break
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(rows: Sequence[Row]) -> Layout | None:
    """The layout that the first `rows` of a file show, or None if they have no numbers."""
    typical = [row for row in rows if not is_comment(row) and any(map(is_number, row))][-_TYPICAL:]
    if not typical:
        return None
    counts = Counter(map(len, typical))
    width = max(length for length, count in counts.items() if count > 1 or count == max(counts.values()))
    numeric = _numeric_columns(typical, width)
    start = _first_row_of_data(rows, numeric)
    above = [row for row in rows[:start] if row]
    headings, units, used = _header([row for row in above if not _is_setting(row)], width)
    settings = dict(_setting(row) for row in above if _is_setting(row) or "=" in row[0])
    if "channeltitle" in settings:  # LabChart, whose time column is optional and has no title
        time = ["time (s)"][: width - len(settings["channeltitle"])]
        headings, units = time + settings["channeltitle"], [""] * len(time) + _labchart_units(settings)
    width = max(width, len(headings))
    return Layout(
        start,
        _numeric_columns([row for row in rows[start:] if not is_comment(row)], width),
        tuple(headings + [""] * (width - len(headings))),
        tuple(units + [""] * width)[:width],
        len(above) - used,
        _step(settings.get("interval", [""])),
        settings,
    )


def _setting(row: Row) -> tuple[str, Row]:
    name, _, value = row[0].partition("=")
    return name.rstrip(" :").lower(), [value] * bool(value) + row[1:]


def _labchart_units(settings: Mapping[str, Row]) -> Row:
    """A channel that was not converted to a unit of its own is in that of its range."""
    pairs = itertools.zip_longest(settings.get("unitname", []), settings.get("range", []), fillvalue="")
    return [unit_named(unit) or limit.partition(" ")[2] for unit, limit in pairs]


def _numeric_columns(rows: Sequence[Row], width: int) -> tuple[bool, ...]:
    votes = [0] * width
    for row in (*rows[:_TYPICAL], *rows[-_TYPICAL:]):
        for position, cell in enumerate(row[:width]):
            votes[position] += 0 if is_missing(cell) else 1 if is_number(cell) else -1
    return tuple(vote >= 0 for vote in votes)


def _is_setting(row: Row) -> bool:
    return row[0].endswith(("=", ":")) and not is_comment(row)


def _first_row_of_data(rows: Sequence[Row], numeric: Sequence[bool]) -> int:
    runs: list[list[int]] = [[]]
    for index, row in enumerate(rows):
        if set(row) <= _NO_UNITS or is_comment(row):
            continue
        cells = [cell for cell, wanted in zip(row, numeric, strict=False) if wanted]
        if any(cells) and not _is_setting(row) and all(is_missing(c) or is_number(c) for c in cells):
            runs[-1].append(index)
            if len(runs[-1]) == _RUN:
                break
        else:
            runs.append([])
    start = min(sorted(runs, key=len)[-1], default=0)
    # A mistyped cell must not turn the rows before it into a preamble. They follow a header and are as wide.
    for index in range(start - 1, -1, -1):
        row = rows[index]
        ends_blank = len(row) == len(numeric) - 1 > 1 and any(map(is_number, row))
        if row and (_is_setting(row) or not (len(row) == len(numeric) or ends_blank)):
            break
        if row and not any(map(is_number, row)):
            return index + 1 if len(numeric) > 1 and index < _last_with_numbers(rows[:start]) else start
    return start


def _last_with_numbers(rows: Sequence[Row]) -> int:
    """The last row that is most likely data with a slip in it, and not a header such as "time, 1, 2"."""
    slips = (i for i, row in enumerate(rows) if any(map(is_number, row)) and not is_comment(row))
    return max((i for i in slips if not re.match(r"(?i)(time|t)\b", rows[i][0])), default=-1)


def _header(above: list[Row], width: int) -> tuple[Row, Row, int]:
    """The headings and units in the last rows `above` the data, and how many rows they take."""
    fitted = [_fitted(row, width) for row in above if any(map(str.isalpha, "".join(row)))][-2:]
    if not fitted or not fitted[-1]:
        return fitted[0] if len(fitted) == 2 and is_comment(above[-1]) else [], [], 0
    last = fitted[-1]
    units = [(is_unit(cell) and cell.lower() != "v") or cell[:1] + cell[-1:] in ("()", "[]") for cell in last]
    if len(fitted) == 2 and fitted[0] and any(units):
        return fitted[0], last, 2
    return last, [], 1


def _fitted(row: Row, width: int) -> Row:
    """`row` as `width` or more headings. People separate them otherwise than they do the numbers."""
    if is_comment(row):
        row = trimmed([row[0].lstrip("#%/` "), *row[1:]])
        row = row[1:] if len(row) > width and not row[0] else row
    words = [re.sub(r"\s*[(\[].*", "", cell).lower() for cell in row]
    wider = len(row) > width and " " not in "".join(words)
    if len(row) == width or (wider and width == 1 and words[0] in ("t", "time")):
        return row
    line = "\t".join(row)
    for pattern in (r"\s*\t\s*|\s{2,}", r"\s*[,;]\s*", r"\s+(?![\s(\[/])"):
        cells = re.split(pattern, line)
        if len(cells) == width:
            return cells
    # Columns may be empty throughout, and a row of units may end early.
    return row if (wider and width > 1) or all(map(_may_be_unit, row)) else []


def _may_be_unit(cell: str) -> bool:
    return not cell or is_unit(cell)


def _step(cells: Row) -> float | None:
    value, _, unit = "".join(cells[:1]).partition(" ")
    step, unit = number(value.replace(",", "."), "."), unit_named(unit)
    return step * MILLISECONDS[unit] if step and step > 0 and unit in MILLISECONDS else None
