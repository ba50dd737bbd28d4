"""Text tables: CSV, TSV, and columns between spaces."""

import contextlib
import csv
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ionic.base.arrays import Floats
from ionic.recordings.reading.cells import decimal_mark, is_missing, is_number
from ionic.recordings.reading.layout import Layout, Row, find_layout, is_comment, trimmed
from ionic.recordings.reading.rows import HEAD, Body, no_numbers
from ionic.recordings.reading.sheet import Sheet

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BLOCK = 1 << 18  # characters: an odd cell slows down only its own block
_SAMPLED = 60  # lines


class Form(NamedTuple):
    """How a table is written. `doubt` is whether its commas might be read otherwise."""

    separator: str
    decimal: str
    doubt: bool
    layout: Layout

    def note(self, encoding: str) -> str:
        wide = len(self.layout.numeric) > 1
        columns = f"columns separated by {SEPARATORS[self.separator]}" if wide else "one column"
        mark = "comma" if self.decimal == "," else "point"
        doubt = " (a guess, which `decimal` settles)" if self.doubt else ""
        return f"Read as {encoding} text: {columns}, with a decimal {mark}{doubt}."


def find_form(path: Path, text: str, decimal: str | None) -> tuple[Form, int]:
    """The form of the table in `text`, and the position of its first row of data."""
    lines = _first_lines(text)
    separator, doubt = _separator(lines, decimal)
    head = [(line, trimmed(row)) for line, row in _split(lines, separator, 1)]
    layout = find_layout([row for _, row in head])
    if layout is None:
        raise no_numbers(path)
    position = sum(map(len, lines[: head[layout.start][0] - 1]))

    if decimal is None:
        decimal = decimal_mark(cell for _, row in head[layout.start :] if not is_comment(row) for cell in row)
    if decimal is None:  # whole numbers so far, or only such as 1,234
        decimal = (
            "," if separator != "," and text.find(",", position) >= 0 > text.find(".", position) else "."
        )
        doubt = doubt or any(
            is_number(cell) and "," in cell for _, row in head[layout.start :] for cell in row
        )
    return Form(separator, decimal, doubt, layout), position


def read_rows(path: Path, text: str, position: int, form: Form, notes: list[str], line: int = 1) -> Sheet:
    """The rows of `text` from `position` on. The text starts on this `line` of its file."""
    separator, decimal, _, layout = form
    body, line = Body(path, layout, decimal), line + text.count("\n", 0, position)
    while position < len(text):
        # Quoted text may hold line ends, so a table that has some is one block.
        end = (text.find("\n", position + _BLOCK) + 1 if all(layout.numeric) else 0) or len(text)
        block = text[position:end]
        numbers = _plain_numbers(block, separator, decimal, body.width) if all(layout.numeric) else None
        if numbers is None:
            body.add_rows(_split(io.StringIO(block).readlines(), separator, line))
        else:
            body.add_numbers(numbers)
        position, line = end, line + block.count("\n")
    return body.sheet(notes)


def _first_lines(text: str) -> list[str]:
    lines: list[str] = []
    start = 0
    while start < len(text) and len(lines) < HEAD:
        end = text.find("\n", start) + 1 or len(text)
        lines.append(text[start:end])
        start = end
    return lines


def _split(lines: list[str], separator: str, first: int) -> Iterator[tuple[int, Row]]:
    """The rows in `lines`, each with the number of the line on which it starts."""
    if separator == " ":
        lines = [_between_spaces(line.strip()) + "\n" for line in lines]
    reader = csv.reader(
        (line if line.strip(" \n") else "\n" for line in lines), delimiter=separator, skipinitialspace=True
    )
    before = 0
    for row in reader:
        yield first + before, row
        before = reader.line_num


def _between_spaces(line: str) -> str:
    """`line` without tabs. In a setting such as "Interval=<tab>1 ms" only they separate the cells."""
    return '"' + line.replace("\t", '" "') + '"' if "=\t" in line else line.replace("\t", " ")


def _separator(lines: list[str], decimal: str | None) -> tuple[str, bool]:
    """The separator that makes numbers of the most cells, and whether its commas might be decimal marks."""
    lines = [line for line in lines if "=" not in line]  # settings have a syntax of their own
    sample = [line for line in lines if re.search(r"\d", line) and not is_comment([line])][-_SAMPLED:]
    scores = {}
    for separator in SEPARATORS:
        if separator == " " or 2 * sum(separator in line.strip(" ") for line in sample) >= len(sample):
            rows = [row for line in sample for _, row in _split([line], separator, 0)]
            shares = [np.mean([is_number(c) for c in row if not is_missing(c)] or [False]) for row in rows]
            scores[separator] = float(np.median(shares)) if shares else 0.0
    best = max(scores, key=scores.__getitem__)
    pairs = [re.fullmatch(r"\s*(-?\d+)(,\d+)?\s*", line) for line in sample[len(sample) // 10 + 1 :]]
    if best != "," or not pairs or not all(pairs):
        return best, False
    # "12,5" is one number or two. A header tells which, and a time would rise from row to row.
    header = [line for line in lines if re.search(r"[^\W\d_]", line) and "nan" not in line.lower()][-1:]
    if decimal or header:
        return "," if decimal == "." or (not decimal and "," in header[0]) else " ", False
    return "," if (np.diff([float(pair[1]) for pair in pairs if pair]) > 0).all() else " ", True


def _plain_numbers(block: str, separator: str, decimal: str, width: int) -> Floats | None:
    """A block of nothing but numbers, by numpy's fast parser; None if it holds anything else."""
    if decimal == ",":
        if "." in block or separator == ",":
            return None
        block = block.replace(",", ".")
    block = block.replace(separator + "\n", "\n")
    delimiter = None if separator == " " else separator
    with contextlib.suppress(ValueError, UserWarning), warnings.catch_warnings(action="error"):
        numbers = np.loadtxt(block.split("\n"), delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
        return numbers if numbers.shape[1] <= width else None
    return None
