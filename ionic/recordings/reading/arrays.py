"""Named arrays, as MATLAB and NumPy save them, as a table."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionic.base.errors import InputError, require_known
from ionic.recordings.reading.sheet import MILLISECONDS, Column, Sheet, make_column, unit_named

_RATE = re.compile(r"(?i)(.*\.)?(fs|sr|sf|fps|(sampl(e|ing)|frame)_?(rate|freq(uency)?))(_?hz)?")
_SLOWEST = 20.0  # Hz: a lower rate is in another unit
_TIME = re.compile(r"(?i)(.*[._])?(t|times?)(_\w+)?")
_MOST_CHANNELS = 1000  # a wider matrix is an image


def read_arrays(path: Path, variables: Mapping[str, Any], table: str | None, note: str) -> Sheet:
    """The longest arrays, side by side; or the one called `table`, beside any time that is as long."""
    found = dict(_flattened(variables, ""))
    arrays = {
        name: vectors
        for name, value in found.items()
        if value.dtype.kind in "iufb" and value.ndim in (1, 2) and value.size > 1
        if len(vectors := _vectors(value)) <= _MOST_CHANNELS
    }
    if not arrays:
        raise InputError(f"{path} holds no vector or matrix of numbers; save the trace as plain arrays")
    require_known("table", [] if table is None else [table], arrays)
    by_length = defaultdict(list)
    for name, vectors in arrays.items():
        by_length[vectors.shape[1]].append(name)
    names = by_length[max(by_length) if table is None else arrays[table].shape[1]]
    names = [name for name in names if table in (None, name) or _TIME.fullmatch(name)]

    columns: list[Column] = []
    for name in names:
        vectors = arrays[name]
        stem = name.rpartition(".")[0] + "." * ("." in name)
        # Biopac and Spike2 give the units, and Biopac the names, of the channels beside them.
        headings = _texts(found, f"{stem}labels", len(vectors)) if len(names) == 1 else []
        units = _texts(found, f"{stem}units", len(vectors)) if not _TIME.fullmatch(name) else []
        for n, values in enumerate(vectors):
            heading = headings[n] if headings else name if len(vectors) == 1 else f"{name} {n + 1}"
            columns.append(make_column(len(columns) + 1, heading, values * 1.0, units[n] if units else ""))
    others = [name for name in arrays if name not in names]
    shown = ", ".join(map(repr, others[:8])) + ", ..." * (len(others) > 8)
    notes = (note, *[f"`table` picks another variable: {shown}."] * bool(others))
    return Sheet(path, tuple(columns), notes, _step(found))


def _flattened(value: Any, name: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """The arrays within structures and cells, under names such as "cell.trace.2"."""
    if isinstance(value, list) and not all(isinstance(item, str) for item in value):
        value = dict(enumerate(value, 1))
    if isinstance(value, Mapping):
        for key, inner in value.items():
            if not str(key).startswith("__"):
                yield from _flattened(inner, f"{name}.{key}" if name else str(key))
    else:
        yield name, np.squeeze(np.asarray(value))


def _vectors(array: NDArray[Any]) -> NDArray[Any]:
    """A row for each channel: the samples lie along the longer side."""
    rows = np.atleast_2d(array)
    return rows.T if rows.shape[0] >= rows.shape[1] else rows


def _texts(found: Mapping[str, NDArray[Any]], name: str, count: int) -> list[str]:
    texts = np.atleast_1d(found.get(name, []))
    return (
        [text.strip() for text in texts.tolist()]
        if texts.dtype.kind == "U" and texts.shape == (count,)
        else []
    )


def _step(found: Mapping[str, NDArray[Any]]) -> float | None:
    """The ms between samples, from a rate in Hz or from Biopac's interval. A bare `dt` has no known unit."""
    numbers = {
        n: float(v) for n, v in found.items() if v.ndim == 0 and v.dtype.kind in "iuf" and 0 < v < np.inf
    }
    unit = unit_named("".join(_texts(found, "isi_units", 1)))
    if "isi" in numbers and unit in MILLISECONDS:
        return numbers["isi"] * MILLISECONDS[unit]
    rates = {value for name, value in numbers.items() if _RATE.fullmatch(name) and value >= _SLOWEST}
    return 1000 / rates.pop() if len(rates) == 1 else None
