"""Columns with units: what analyses return, files store and commands print."""

import importlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionic.base.arrays import ReadOnly, frozen
from ionic.base.errors import InputError
from ionic.display.notebook import html_table

_TIMES = {"apd", "bcl", "di", "elapsed", "intervals", "onset", "stimulus", "time", "tolerance", "wait"}
_TIMES |= {"a_max", "t_stim", "k1", "k2", "di_half", "bcl_half", "cycle", "last_apd"}
_TIMES |= {"s2", "s2_min", "di_min", "lost_at"}
_TIMES |= {"start", "stop", "step", "min_step", "duration", "perturbation", "error_estimate"}
_NOTEBOOK_ROWS = 20


def unit_of(name: str) -> str:
    """The unit of a name from the model's vocabulary: "ms" for the times, and "1" for the rest."""
    return "ms" if name in _TIMES or name.startswith("tau") else "1"


def optional_package(name: str) -> Any:
    """A package that only some methods need, or an error that says how to get it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}, which is not installed; run: pip install {name}") from None


# A dict, since pandas takes any other mapping for a list of its keys.
class Table(dict[str, NDArray[Any]]):
    """Read-only columns of equal length, by name. NaN stands where there is no value.

    It is a mapping, so `len` counts its columns. `pandas.DataFrame(table)` gives the same table.

    Parameters
    ----------
    columns : mapping of str to array_like
        One or more one-dimensional columns.
    units : mapping of str to str, optional
        The unit of each column. It is needed only for names that are not the package's own, such as apd.

    Attributes
    ----------
    rows : int
        The number of rows.
    units : mapping of str to str
        The unit of every column: "1" for a pure number, and "" for text.

    Examples
    --------
    >>> from ionic import Table
    >>> table = Table({"bcl": [400.0, 800.0], "peak": [31.5, 38.0]}, {"peak": "mV"})
    >>> table.select(table["bcl"] > 500)
    bcl (ms)  peak (mV)
     800.000         38
    """

    def __init__(self, columns: Mapping[str, ArrayLike], units: Mapping[str, str] | None = None) -> None:
        super().__init__({name: frozen(values) for name, values in columns.items()})
        shapes = {values.shape for values in self.values()}
        if len(shapes) != 1 or len(min(shapes)) != 1:
            raise InputError("a table needs one-dimensional columns of equal length")
        self.rows: int = min(shapes)[0]
        self.units: Mapping[str, str] = {
            name: (units or {}).get(name, "" if values.dtype.kind in "UO" else unit_of(name))
            for name, values in self.items()
        }

    @classmethod
    def from_rows(cls, rows: Iterable[Mapping[str, Any]], units: Mapping[str, str] | None = None) -> "Table":
        """Make a table from its rows.

        Parameters
        ----------
        rows : iterable of mappings
            One or more rows that have the same names.
        units : mapping of str to str, optional
            The unit of each column.

        Returns
        -------
        Table
        """
        rows = list(rows)
        return cls({name: [row[name] for row in rows] for name in (rows[0] if rows else ())}, units)

    def select(self, rows: Any) -> "Table":
        """Pick some of the rows.

        Parameters
        ----------
        rows : mask, slice or list of int
            The rows to keep.

        Returns
        -------
        Table
            Those rows, with the same columns and units.
        """
        return Table({name: values[rows] for name, values in self.items()}, self.units)

    def to_pandas(self) -> Any:
        """Copy the table for pandas, which must be installed.

        Returns
        -------
        pandas.DataFrame
            The columns, with their units by name in ``attrs["units"]``.
        """
        frame = optional_package("pandas").DataFrame(self)
        frame.attrs["units"] = dict(self.units)
        return frame

    def __getitem__(self, name: str) -> NDArray[Any]:
        if name not in self:
            raise KeyError(f"no column {name!r}; this table has {', '.join(self)}")
        return super().__getitem__(name)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        """Raise TypeError, since a table is read-only."""
        raise TypeError(
            "a Table is read-only; make another, as in Table({**table, name: values}, table.units)"
        )

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse
    get = Mapping.get  # type: ignore[assignment]  # unlike dict's, it takes its default by name
    __ne__ = object.__ne__  # the opposite of __eq__, which dict's is not

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self), self.units)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Table)
            and self.units == other.units
            and all(np.array_equal(a, other[n], equal_nan=a.dtype.kind in "fc") for n, a in self.items())
        )

    def __repr__(self) -> str:
        return self.format()

    def _repr_html_(self) -> str:
        head, *rows = zip(*self._cells(_NOTEBOOK_ROWS), strict=True)
        if self.rows > _NOTEBOOK_ROWS:
            rows.insert(_NOTEBOOK_ROWS // 2, ("...",) * len(self))
        return html_table(head, rows, "1 row" if self.rows == 1 else f"{self.rows:,} rows")

    def format(self, most: int = 30) -> str:
        """Lay the table out as text for a person.

        Parameters
        ----------
        most : int, default 30
            With more rows than this, the middle is left out.

        Returns
        -------
        str
            Aligned columns under their names and units.
        """
        columns = []
        for cells, unit in zip(self._cells(most), self.units.values(), strict=True):
            width = max(map(len, cells))
            columns.append([cell.rjust(width) if unit else cell.ljust(width) for cell in cells])
        lines = ["  ".join(cells).rstrip() for cells in zip(*columns, strict=True)]
        if self.rows > most:
            lines.insert(1 + most // 2, f"... {self.rows - most // 2 * 2:,} more rows ...")
        return "\n".join(lines)

    def _cells(self, most: int) -> Iterator[list[str]]:
        """Each column as text under its heading, without its middle if there are over `most` rows."""
        shown = np.r_[: most // 2, self.rows - most // 2 : self.rows] if self.rows > most else slice(None)
        for name, unit in self.units.items():
            heading = name if unit in ("", "1") else f"{name} ({unit})"
            yield [heading, *(format_value(value, unit) for value in self[name][shown].tolist())]


class Tabular(ReadOnly):
    """A base for what prints and converts as its table does. Iterating gives each row as a dict."""

    def to_table(self) -> Table:
        """Give the rows as plain columns."""
        raise NotImplementedError

    def to_pandas(self) -> Any:
        """Copy the columns of `to_table` for pandas, which must be installed.

        Returns
        -------
        pandas.DataFrame
            The columns, with their units by name in ``attrs["units"]``.
        """
        return self.to_table().to_pandas()

    def __iter__(self) -> Iterator[dict[str, Any]]:
        table = self.to_table()
        return (dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True))

    def __repr__(self) -> str:
        return self.to_table().format()

    def _repr_html_(self) -> str:
        return self.to_table()._repr_html_()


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
