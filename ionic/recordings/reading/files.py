"""The one reader of users' traces and tables: it tells the format, and reads the simpler binary ones."""

import dataclasses
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ionic.base.errors import InputError, require_known
from ionic.core.schedule import Schedule
from ionic.recordings.reading.abf import read_abf
from ionic.recordings.reading.arrays import read_arrays
from ionic.recordings.reading.blocks import read_text_table
from ionic.recordings.reading.cells import DECIMALS, decimal_mark
from ionic.recordings.reading.layout import find_layout, trimmed
from ionic.recordings.reading.matlab import is_matlab, read_matlab
from ionic.recordings.reading.rows import HEAD, Body, no_numbers
from ionic.recordings.reading.sheet import Sheet, choose_table, make_column

_BINARY = (b"\x89HDF", b"PK\x03\x04", b"\x93NUMPY", b"ABF2\0", b"ABF ")


def read_sheet(
    path: str | os.PathLike[str], *, table: str | None = None, decimal: str | None = None, prefer: str = ""
) -> Sheet:
    """The columns of a text table, or of a NumPy, HDF5, Excel, MATLAB, Myokit or ABF file.

    The content tells the format. Of several worksheets or HDF5 tables it reads `table`, or else the one
    called `prefer`, or else the first. `decimal` is "point" or "comma", for text that leaves it in doubt.
    """
    path = Path(path)
    require_known("decimal mark", [decimal] if decimal else [], DECIMALS)
    mark = DECIMALS[decimal] if decimal else None
    start = _first_bytes(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path} is an old or encrypted Excel file; save it as .xlsx or CSV")
    if not (start.startswith(_BINARY) or is_matlab(start)):
        return read_text_table(path, mark)
    try:
        if is_matlab(start):
            return read_matlab(path, table)
        if start.startswith(b"\x89HDF"):
            return _read_hdf5(path, table, prefer)
        if start.startswith(b"PK"):
            return _read_archive(path, table, prefer, mark)
        return read_abf(path) if start.startswith(b"ABF") else _read_npy(path)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has its own ways to fail on a damaged file
        raise InputError(
            f"cannot read {path}: it is damaged or of an unknown kind ({error}); export it as CSV"
        ) from None


def _first_bytes(path: Path) -> bytes:
    """Nothing of a pipe, which can be read only once."""
    try:
        if path.is_fifo():
            return b""
        with path.open("rb") as file:
            return file.read(20)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _read_npy(path: Path) -> Sheet:
    try:
        array = np.load(path, allow_pickle=False)
    except ValueError as error:
        if "pickle" not in str(error):
            raise
        raise InputError(
            f"{path} holds pickled objects, which are unsafe; save an array of numbers"
        ) from None
    if array.dtype.names and array.ndim == 1 and all(array[name].ndim == 1 for name in array.dtype.names):
        columns = [make_column(n, name, array[name]) for n, name in enumerate(array.dtype.names, 1)]
        return Sheet(path, tuple(columns), ("Read a NumPy array with named fields.",))
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or not array.size:
        raise InputError(
            f"{path} is a {array.dtype} array of shape {array.shape}; save columns of real numbers"
        )
    vectors = np.atleast_2d(array)
    vectors = vectors.T if vectors.shape[0] >= vectors.shape[1] else vectors
    note = f"Read a NumPy array of shape {array.shape}, with the samples along its longer side."
    return Sheet(path, tuple(make_column(n, "", values) for n, values in enumerate(vectors, 1)), (note,))


def _read_hdf5(path: Path, table: str | None, prefer: str) -> Sheet:
    import h5py

    def vectors(group: Any) -> dict[str, Any]:
        found = {
            name: item for name, item in group.items() if isinstance(item, h5py.Dataset) and item.ndim == 1
        }
        return found if len({len(item) for item in found.values()}) == 1 else {}

    with h5py.File(path, "r") as file:
        groups = {name: item for name, item in file.items() if isinstance(item, h5py.Group)} | {"/": file}
        names = [name for name, group in groups.items() if name != "settings" and vectors(group)]
        name, note = choose_table(path, names, table, prefer)
        columns = []
        for position, (heading, data) in enumerate(vectors(groups[name]).items(), 1):
            values = data.asstr("utf-8")[()] if h5py.check_string_dtype(data.dtype) else data[()]
            unit = np.asarray(data.attrs.get("units", "")).astype(str).item()
            columns.append(make_column(position, heading, values, "" if unit == "1" else unit))
        intervals = file.get("settings/intervals")
        stimuli = None if intervals is None else Schedule(intervals[()]).times
    return Sheet(path, tuple(columns), (note,), stimuli=stimuli)


def _read_archive(path: Path, table: str | None, prefer: str, decimal: str | None) -> Sheet:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if {"data.bin", "structure.txt"} <= set(names):
        return _read_myokit_log(path)
    if names and all(name.endswith(".npy") for name in names):
        with np.load(path, allow_pickle=False) as arrays:
            return read_arrays(path, dict(arrays), table, "Read NumPy arrays.")
    return _read_workbook(path, table, prefer, decimal)


def _read_myokit_log(path: Path) -> Sheet:
    import myokit

    log = myokit.DataLog.load(str(path))
    columns = []
    for position, (name, values) in enumerate(log.items(), 1):
        column = make_column(position, name, np.array(values), log.cmeta[name].get("unit", ""))
        columns.append(dataclasses.replace(column, name="time") if name == log.time_key() else column)
    return Sheet(path, tuple(columns), ("Read a Myokit log.",))


def _read_workbook(path: Path, table: str | None, prefer: str, decimal: str | None) -> Sheet:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # about styles, not values
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for page in book.worksheets:
            page.reset_dimensions()  # some programs record them wrongly
        heads = {page.title: list(page.iter_rows(max_row=HEAD, values_only=True)) for page in book.worksheets}
        layouts = {name: find_layout([_cells(row, ".") for row in head]) for name, head in heads.items()}
        name, note = choose_table(path, [name for name, layout in layouts.items() if layout], table, prefer)
        layout = layouts[name]
        if layout is None:
            raise no_numbers(path)
        typed = (cell for row in heads[name][layout.start :] for cell in row if isinstance(cell, str))
        body = Body(path, layout, decimal or decimal_mark(typed) or ".")
        rows = book[name].iter_rows(min_row=layout.start + 1, values_only=True)
        body.add_rows(enumerate((_cells(row, body.decimal) for row in rows), layout.start + 1))
    return body.sheet([note])


def _cells(row: tuple[Any, ...], decimal: str) -> list[str]:
    """A row of a worksheet as text, so that numbers stored as text are read like the rest."""
    return trimmed(
        [
            repr(cell).replace(".", decimal) if isinstance(cell, float) else "" if cell is None else str(cell)
            for cell in row
        ]
    )
