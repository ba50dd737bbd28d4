"""A sweep as a Result. It reads only what is asked for, so the file may be huge or still growing."""

import dataclasses
import functools
import mmap
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from asymptotics.jobs.sweep.spec import SAMPLE
from asymptotics.jobs.sweep.tables import TABLES
from asymptotics.storage.results import SETTINGS, SWEEP, Result, read_array, read_result, read_settings
from ionic.base.arrays import Floats, frozen
from ionic.base.errors import InputError, as_number, require_known
from ionic.base.files import PathLike, write_file
from ionic.core.table import Table


@dataclasses.dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SweepResult(Result):
    """A sweep's arrays, and the tables `points`, `summary`, `rhythms` and `reasons` that are made from them.

    `axes` has the values along each axis of the arrays, and `samples` those of the Sobol samples along the
    axis "sample". `variables` names each model's arrays, with their units. `held` has the values that `at`
    has chosen.
    """

    axes: Mapping[str, NDArray[Any]]
    samples: Mapping[str, Floats]
    variables: Mapping[str, Mapping[str, str]]
    held: Mapping[str, Any]
    _source: Path | bytes
    _digest: str
    _positions: Mapping[str, int | None]  # along each of the file's axes, where it is held

    def __post_init__(self) -> None:
        object.__setattr__(self, "tables", _Tables(self))

    def __repr__(self) -> str:
        axes = " x ".join(f"{len(values):,} {name}" for name, values in self.axes.items())
        return f"<SweepResult of {', '.join(self.variables)} over {axes}>"

    def array(self, model: str, name: str, index: Any = ()) -> NDArray[Any]:
        """One variable of one model, or the part that `index` picks: numbers and slices, along `axes`.

        An unfinished point has NaN, or -1 where the values are whole numbers.
        """
        require_known("model", [model], self.variables)
        require_known("variable", [name], self.variables[model])
        given = iter(index if isinstance(index, tuple) else (index,))
        where = [next(given, slice(None)) if held is None else held for held in self._positions.values()]
        where += given

        def read(file: h5py.File) -> NDArray[Any]:
            if file.attrs.get("digest") != self._digest:
                raise InputError(f"{self._source!s} now holds another result; load it again")
            dataset = file[model][name]
            dataset.id.get_num_chunks()  # reads the whole index now, before a running sweep adds to it
            return np.asarray(dataset[tuple(where)])

        values = read_result(self._source, read)
        return _as_text(values) if name == "reason" else values

    def at(self, **values: float | str) -> "SweepResult":
        """The slice in which each named axis is held at its value nearest to the one given."""
        require_known("axis", values, (name for name in self.axes if name != SAMPLE))
        if len(values) == len(self.axes):
            raise InputError("a slice of a sweep needs an axis; leave one free")
        positions = {name: _nearest(name, self.axes[name], value) for name, value in values.items()}
        return dataclasses.replace(
            self,
            axes={name: axis for name, axis in self.axes.items() if name not in values},
            held={**self.held, **{name: self.axes[name][at].item() for name, at in positions.items()}},
            _positions={**self._positions, **positions},
        )

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the whole sweep to an HDF5 file, whole or not at all."""
        if isinstance(self._source, bytes):
            write_file(path, self._source, overwrite)
            return
        with self._source.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
            write_file(path, content, overwrite)  # type: ignore[arg-type]


def load(source: Path | bytes) -> SweepResult:
    def read(file: h5py.File) -> SweepResult:
        axes = {name: frozen(read_array(file[name])) for name in file.attrs["axes"].split()}
        samples = {name: frozen(file[name][()]) for name in file.attrs.get("coordinates", "").split()}
        variables = {
            model: {
                name: item.attrs.get("units", "") for name, item in file[model].items() if name not in file
            }
            for model in file.attrs["models"].split()
        }
        return SweepResult(
            SWEEP,
            {},
            read_settings(file[SETTINGS]),
            file.attrs["package_version"],
            axes=axes,
            samples=samples,
            variables=variables,
            held={},
            _source=source,
            _digest=file.attrs["digest"],
            _positions=dict.fromkeys(axes),
        )

    return read_result(source, read)


class _Tables(Mapping[str, Table]):
    """Each table is made when it is first asked for."""

    def __init__(self, result: SweepResult) -> None:
        self._make: Callable[[str], Table] = functools.cache(lambda name: TABLES[name](result))

    def __getitem__(self, name: str) -> Table:
        return self._make(name)

    def __iter__(self) -> Iterator[str]:
        return iter(TABLES)

    def __len__(self) -> int:
        return len(TABLES)


def _as_text(values: NDArray[np.bytes_]) -> NDArray[np.object_]:
    """Python strings, each sentence only once in memory."""
    decode = functools.cache(bytes.decode)
    return np.array(list(map(decode, values.ravel().tolist())), object).reshape(values.shape)


def _nearest(name: str, axis: NDArray[Any], value: Any) -> int:
    if axis.dtype.kind == "U":
        require_known(name, [value], axis.tolist())
        return axis.tolist().index(value)
    if not axis.min() <= as_number(name, value) <= axis.max():
        raise InputError(f"this sweep has {name} from {axis.min():g} to {axis.max():g}, not at {value:g}")
    return int(np.argmax(axis == value) if value in axis else np.abs(axis - value).argmin())
