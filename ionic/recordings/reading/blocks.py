"""Text files, which may hold several tables: LabChart's blocks, or HEKA's sweeps."""

import csv
import math
import re
from pathlib import Path

from ionic.base.errors import InputError
from ionic.base.text import decode
from ionic.recordings.reading.cells import number
from ionic.recordings.reading.delimited import Form, find_form, read_rows
from ionic.recordings.reading.sheet import Sheet
from ionic.recordings.reading.sweeps import joined

_SNIFFED = 20_000  # characters
_LABCHART = re.compile(r"\n\"?Interval=")
_HEKA = re.compile(r"\n\"?(?:Series|Sweep|Trace)[_ ]\d+_\d")
_DATA = re.compile(r"(?m)^[ \t\"]*(?:[-+.,]*\d|(?i:nan)\b)")
# The lines that differ from block to block.
_TITLE = re.compile(r"(?m)^\"?(?:ExcelDateTime=|(?:Series|Sweep|Trace)[_ ]\d+_\d).*")
_DAYS = re.compile(r"ExcelDateTime=\W*(\d+[.,]?\d*(?:[eE][+-]?\d+)?)")
_SECONDS = re.compile(r"(?:Sweep|Trace)[_ ][\d_]+\"?[,;\s]+(\d+[.,]\d+(?:[eE][+-]?\d+)?)[,;\s]")
_MS_A_DAY = 86_400_000.0


def read_text_table(path: Path, decimal: str | None) -> Sheet:
    text, encoding = decode(path)
    try:
        marker = next((m for m in (_LABCHART, _HEKA) if m.search("\n" + text[:_SNIFFED])), None)
        # A single block of LabChart's is a table like any other.
        if marker and len(blocks := _blocks(text, marker)) > (marker is _LABCHART):
            return _read_blocks(path, blocks, decimal, encoding)
        form, position = find_form(path, text, decimal)
        return read_rows(path, text, position, form, [form.note(encoding)])
    except csv.Error as error:
        raise InputError(f"{path} is not a table: {error}; look for a quote that is not closed") from None


def _blocks(text: str, marker: re.Pattern[str]) -> list[tuple[str, str]]:
    """The header and the rows of each block. Titles that have no rows belong to the next header."""
    cuts = [match.start() + 1 for match in marker.finditer(text)]
    blocks, first = [], 0
    for start, end in zip([0, *cuts], [*cuts, len(text)], strict=True):
        titled = start or marker.match("\n" + text[:100])
        if titled and (data := _DATA.search(text, start, end)):
            blocks.append((text[first : data.start()], text[data.start() : end]))
            first = end
    return blocks


def _read_blocks(path: Path, blocks: list[tuple[str, str]], decimal: str | None, encoding: str) -> Sheet:
    forms: dict[str, Form] = {}
    parts: list[Sheet] = []
    starts, line = [], 1
    for header, rows in blocks:
        plain = _TITLE.sub("", header).strip("\n") + "\n"
        if plain not in forms:
            forms[plain] = find_form(path, plain + rows, decimal)[0]
        line += header.count("\n")
        notes = [] if parts else [forms[plain].note(encoding)]
        parts.append(read_rows(path, rows, 0, forms[plain], notes, line))
        starts.append(_start(header, parts[-1]))
        line += rows.count("\n")
    return parts[0] if len(parts) == 1 else joined(parts, starts, parts[0].notes[:1])


def _start(header: str, part: Sheet) -> float:
    """When a block's first row was recorded, in ms from any origin."""
    if match := _SECONDS.search(header):
        return 1000 * _value(match[1])
    if match := _DAYS.search(header):
        # Where an export begins within a block, it is not known which of the two the date is of.
        clock = part.columns[0]
        relative = "StartOfBlock" in header and clock.name == "time" and clock.numeric
        return math.nan if relative and clock.values[0] else _MS_A_DAY * _value(match[1])
    return math.nan


def _value(text: str) -> float:
    return number(text.replace(",", "."), ".") or 0.0
