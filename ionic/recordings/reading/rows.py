"""From rows of cells, whether of a text file or a workbook, to columns."""

import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import InputError
from ionic.recordings.reading.cells import is_missing, is_number, number
from ionic.recordings.reading.layout import Layout, Row, is_comment, trimmed
from ionic.recordings.reading.sheet import Sheet, make_column

HEAD = 1000  # the table must start within so many lines
_SUMMARY = re.compile(r"(?i)(grand )?(total|sum|mean|average)s?:?")


class Body:
    """Collects the rows of a table, a block at a time."""

    def __init__(self, path: Path, layout: Layout, decimal: str) -> None:
        self.path, self.layout, self.decimal = path, layout, decimal
        self.width = len(layout.numeric)
        self._blocks: list[list[NDArray[Any]]] = [[] for _ in range(self.width)]
        self._faults = [""] * self.width
        self._footer: list[tuple[int, Row]] = []  # rows of words, which are harmless if nothing follows them

    def add_numbers(self, block: Floats) -> None:
        """Rows that are already parsed."""
        self._refuse_footer()
        for position, blocks in enumerate(self._blocks):
            blocks.append(block[:, position] if position < block.shape[1] else np.full(len(block), np.nan))

    def add_rows(self, rows: Iterable[tuple[int, Row]]) -> None:
        """Rows of cells, each with its line number."""
        columns: list[list[Any]] = [[] for _ in range(self.width)]
        for line, cells in rows:
            row = trimmed(cells) or ([""] if cells == [""] and self.width == 1 else [])
            if not row or is_comment(row):
                continue
            if _SUMMARY.fullmatch(row[0]) or not any(is_missing(cell) or is_number(cell) for cell in row):
                self._footer.append((line, row))
                continue
            self._refuse_footer()
            if len(row) > self.width:
                raise InputError(
                    f"{self.path}, line {line}: {len(row)} values, where other lines have {self.width}; "
                    "mend the line"
                )
            for position, cell in enumerate(row + [""] * (self.width - len(row))):
                columns[position].append(self._value(cell, position, line))
        for blocks, values, numeric in zip(self._blocks, columns, self.layout.numeric, strict=True):
            blocks.append(np.array(values, dtype=float if numeric else str))

    def sheet(self, notes: list[str]) -> Sheet:
        layout = self.layout
        if layout.skipped:
            notes = [*notes, f"Lines above the table that are not its header: {layout.skipped}."]
        if self._footer:
            notes = [*notes, f"Left out what follows the table, from line {self._footer[0][0]}."]
        parts = zip(
            layout.headings, map(np.concatenate, self._blocks), layout.units, self._faults, strict=True
        )
        columns = [make_column(position, *part) for position, part in enumerate(parts, 1)]
        used = (c for c in columns if c.heading or c.fault or not (c.numeric and np.isnan(c.values).all()))
        return Sheet(self.path, tuple(used), tuple(notes), layout.step, settings=layout.settings)

    def _value(self, cell: str, position: int, line: int) -> float | str:
        if not self.layout.numeric[position]:
            return unicodedata.normalize("NFC", cell)
        value = number(cell, self.decimal)
        if value is None and not self._faults[position]:
            self._faults[position] = f"{cell[:40]!r} in line {line} is not a number"
        return np.nan if value is None else value

    def _refuse_footer(self) -> None:
        if self._footer:
            line, row = self._footer[0]
            raise InputError(
                f"{self.path}, line {line}: {' '.join(row)[:40]!r} interrupts the numbers; "
                "remove it, or save each table in a file of its own"
            )


def no_numbers(path: Path) -> InputError:
    return InputError(f"{path} has no table of numbers in its first {HEAD:,} lines; check the export")
