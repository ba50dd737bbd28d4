"""Columns with units: what analyses return, files store and commands print."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionic.base.arrays import frozen
from ionic.base.errors import InputError

_TIMES = {"apd", "bcl", "di", "elapsed", "intervals", "onset", "stimulus", "time", "tolerance", "wait"}
_TIMES |= {"a_max", "t_stim", "k1", "k2", "di_half", "bcl_half", "cycle", "last_apd"}
_TIMES |= {"s2", "s2_min", "di_min", "lost_at"}
_TIMES |= {"start", "stop", "step", "min_step", "duration", "perturbation"}


def unit_of(name: str) -> str:
    """The unit of a name from the model's vocabulary: "ms" for the times, and "1" for the rest."""
    return "ms" if name in _TIMES or name.startswith("tau") else "1"


class Table(Mapping[str, NDArray[Any]]):
    """Read-only columns of equal length, by name. NaN stands where there is no value.

    It is a mapping, so `pandas.DataFrame(dict(table))` works, and `len` counts columns; `rows` counts rows.
    `units` is needed only for names that are not the model's own. Text has the unit "".
    """

    def __init__(self, columns: Mapping[str, ArrayLike], units: Mapping[str, str] | None = None) -> None:
        self._columns = {name: frozen(values) for name, values in columns.items()}
        shapes = {values.shape for values in self._columns.values()}
        if len(shapes) != 1 or len(min(shapes)) != 1:
            raise InputError("a table needs one-dimensional columns of equal length")
        self.rows: int = min(shapes)[0]
        self.units: Mapping[str, str] = {
            name: (units or {}).get(name, "" if values.dtype.kind in "UO" else unit_of(name))
            for name, values in self._columns.items()
        }

    @classmethod
    def from_rows(cls, rows: Iterable[Mapping[str, Any]], units: Mapping[str, str] | None = None) -> "Table":
        """A table from one or more rows that have the same names."""
        rows = list(rows)
        return cls({name: [row[name] for row in rows] for name in (rows[0] if rows else ())}, units)

    def select(self, rows: Any) -> "Table":
        """The rows that a mask, a slice or a list of positions picks."""
        return Table({name: values[rows] for name, values in self.items()}, self.units)

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Table)
            and self.units == other.units
            and all(np.array_equal(a, other[n], equal_nan=a.dtype.kind in "fc") for n, a in self.items())
        )

    def __repr__(self) -> str:
        return self.format()

    def format(self, most: int = 30) -> str:
        """Aligned text for a person, with the middle left out if there are over `most` rows."""
        cut = self.rows > most
        shown = np.r_[: most // 2, self.rows - most // 2 : self.rows] if cut else np.arange(self.rows)
        columns = []
        for name, values in self.items():
            unit = self.units[name]
            cells = [name if unit in ("", "1") else f"{name} ({unit})"]
            cells += [format_value(value, unit) for value in values[shown].tolist()]
            width = max(map(len, cells))
            columns.append([cell.rjust(width) if unit else cell.ljust(width) for cell in cells])
        lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
        if cut:
            lines.insert(1 + most // 2, f"... {self.rows - len(shown):,} more rows ...")
        return "\n".join(lines)


def stacked(parts: Sequence[Mapping[str, Any]], units: Mapping[str, str] | None = None) -> Table:
    """The rows of parts that have the same columns. A single value stands for a whole column of its part.

    Tables keep their units, unless `units` is given.
    """
    if units is None and isinstance(parts[0], Table):
        units = parts[0].units
    filled = [dict(zip(part, np.broadcast_arrays(*part.values()), strict=True)) for part in parts]
    return Table({name: np.concatenate([part[name] for part in filled]) for name in parts[0]}, units)


def format_value(value: object, unit: str = "1") -> str:
    """One value for a person: times to the microsecond, other numbers to five digits, NaN as nothing."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if not isinstance(value, float):
        return "".join(character if character.isprintable() else " " for character in str(value))
    if np.isnan(value):
        return ""
    return f"{value:.3f}" if unit == "ms" and (0.1 <= abs(value) < 1e12 or value == 0) else f"{value:.5g}"
