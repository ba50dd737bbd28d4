"""Results that stand alone, and their HDF5 form. docs/formats.md describes the layout."""

import contextlib
import importlib.metadata
import io
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from asymptotics.files import PathLike, write_file
from ionic.beats import BeatTable
from ionic.errors import InputError
from ionic.table import Table, unit_of

FORMAT = "ionic-restitution"
FORMAT_VERSION = 1
SETTINGS = "settings"


def package_version() -> str:
    return importlib.metadata.version("ionic-restitution")


@dataclass(frozen=True, eq=False)
class Result:
    """What a job found, as named tables with the main one first, and the settings that produced it.

    `settings` nests dicts of numbers, text and arrays. Each model's parameters stand under
    settings["models"][name], and a schedule under settings["intervals"].
    """

    kind: str
    tables: Mapping[str, Table]
    settings: Mapping[str, Any]
    version: str = field(default_factory=package_version)

    def __getitem__(self, name: str) -> Table:
        if name not in self.tables:
            raise KeyError(f"no table {name!r}; this {self.kind} result has {', '.join(self.tables)}")
        return self.tables[name]

    def __repr__(self) -> str:
        return f"<Result of {self.kind}, with the tables {', '.join(self.tables)}>"

    def beats(self, name: str) -> BeatTable:
        """The table `name` as a beat table."""
        return BeatTable.from_table(self[name])

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an HDF5 file, whole or not at all."""
        # HDF5 does not survive a full disk, so it writes to memory.
        content = io.BytesIO()
        with h5py.File(content, "w", track_order=True) as file:
            write_header(file, self.kind, self.settings, self.version)
            for name, table in self.tables.items():
                group = file.create_group(name, track_order=True)
                for column, values in table.items():
                    _write_array(group, column, values, table.units[column])
        write_file(path, content.getvalue(), overwrite)


def load(path: PathLike) -> Result:
    """Read a result that `save` or a command wrote."""
    with open_result(path) as file:
        tables = {
            name: Table(
                {column: read_array(values) for column, values in group.items()},
                {column: values.attrs["units"] for column, values in group.items()},
            )
            for name, group in file.items()
            if name != SETTINGS
        }
        return Result(
            file.attrs["kind"], tables, read_settings(file[SETTINGS]), file.attrs["package_version"]
        )


@contextlib.contextmanager
def open_result(path: PathLike) -> Iterator[h5py.File]:
    """Open one of our files for reading. Another kind of file, or a damaged one, is an InputError."""
    if not Path(path).is_file():
        raise InputError(f"cannot read {path}: there is no such file")
    try:
        with h5py.File(path, "r") as file:
            if str(file.attrs.get("format")) != FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not a result of ionic-restitution")
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {file.attrs['format_version']}, and this release reads up to "
                    f"{FORMAT_VERSION}; upgrade ionic-restitution"
                )
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"cannot read {path}: it is damaged, in use, or not HDF5 ({error})") from None


def write_header(file: h5py.File, kind: str, settings: Mapping[str, Any], version: str) -> None:
    """What every one of our files starts with."""
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, package_version=version, kind=kind)
    _write_settings(file.create_group(SETTINGS, track_order=True), settings)


def read_settings(group: h5py.Group) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            settings[name] = read_settings(item)
        else:
            values = read_array(item)
            settings[name] = values if values.ndim else values.item()
    return settings


def read_array(dataset: h5py.Dataset) -> np.ndarray:
    values = np.asarray(dataset[()])
    return np.char.decode(values.astype(bytes), "utf-8") if h5py.check_string_dtype(dataset.dtype) else values


def _write_settings(group: h5py.Group, settings: Mapping[str, Any]) -> None:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            _write_settings(group.create_group(name, track_order=True), value)
        elif value is not None:
            values = np.asarray(value)
            _write_array(group, name, values, "" if values.dtype.kind == "U" else unit_of(name))


def _write_array(group: h5py.Group, name: str, values: np.ndarray, units: str) -> None:
    if values.dtype.kind in "UO":
        text = np.asarray(np.char.encode(values.astype(str), "utf-8", "replace"))
        values = text.astype(h5py.string_dtype(length=max(text.dtype.itemsize, 1)))
    group.create_dataset(name, data=values).attrs["units"] = units
