"""MATLAB files of any version: plain variables, and the exports of LabChart and of HEKA's Patchmaster."""

import math
import re
import struct
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ionic.base.errors import InputError
from ionic.recordings.reading.arrays import read_arrays
from ionic.recordings.reading.sheet import Sheet, make_column
from ionic.recordings.reading.sweeps import joined

Variables = Mapping[str, Any]
_MS_A_DAY = 86_400_000.0
_HEKA = re.compile(r"Trace_(\d+)_(\d+)_(\d+)_(\d+)")


def is_matlab(start: bytes) -> bool:
    """From the first 20 bytes. Version 4 has no signature: it starts with the header of its first matrix."""
    if re.match(rb"MATLAB \d\.\d MAT-file", start):
        return True
    for order, first in (("<", 0), (">", 1000)) if len(start) == 20 else ():
        kind, rows, columns, imaginary, name = struct.unpack(f"{order}5i", start)
        if 0 <= kind - first <= 52 and kind % 10 < 3 and min(rows, columns) >= 0 and imaginary in (0, 1):
            return 1 < name <= 65
    return False


def read_matlab(path: Path, table: str | None) -> Sheet:
    from pymatreader import read_mat

    with warnings.catch_warnings(action="ignore"):  # about objects, which are no arrays and are passed over
        variables = read_mat(str(path))
    if table is None and {"data", "datastart", "dataend", "samplerate"} <= variables.keys():
        return _labchart(path, variables)
    if table is None and {"data_block1", "ticktimes_block1"} <= variables.keys():
        return _labchart_extension(path, variables)
    if table is None and any(map(_HEKA.fullmatch, variables)):
        return _heka(path, variables)
    return read_arrays(path, variables, table, "Read a MATLAB file.")


def _labchart(path: Path, variables: Variables) -> Sheet:
    """All samples are in one vector. The other matrices have a row a channel, and a column a block."""
    data, titles, units = (
        variables["data"],
        _texts(variables.get("titles")),
        _texts(variables.get("unittext")),
    )
    size = np.size(variables["datastart"])
    blocks = size // len(titles) if titles else np.size(variables.get("blocktimes", 0))
    defaults = {"unittextmap": 0, "scaleunits": 1, "scaleoffset": 0}
    first, last, rate, unit, scale, offset = (
        np.reshape(variables.get(name, np.full(size, defaults.get(name))), (-1, blocks)).T.astype(float)
        for name in ("datastart", "dataend", "samplerate", *defaults)
    )
    if len(units) == 1 < unit.max():  # a column of single letters is read as one word
        units = list(units[0])
    dates = np.ravel(variables.get("blocktimes", np.full(blocks, math.nan)))
    parts, starts = [], []
    for block in np.flatnonzero((first > 0).any(axis=1)):  # an empty channel starts at -1
        channels = np.flatnonzero(first[block] > 0)
        fastest = channels[rate[block, channels].argmax()]
        time = 1000 * np.arange(last[block, fastest] - first[block, fastest] + 1) / rate[block, fastest]
        columns = [make_column(1, "time", time, "ms")]
        for channel in channels:
            at = block, channel
            values = (data[int(first[at]) - 1 : int(last[at])] + offset[at]) * scale[at]
            if len(values) != len(time):
                values = np.interp(time, 1000 * np.arange(len(values)) / rate[at], values)
            title = titles[channel] if titles else f"Channel {channel + 1}"
            columns.append(make_column(0, title, values, units[int(unit[at]) - 1] if unit[at] > 0 else ""))
        parts.append(Sheet(path, tuple(columns)))
        starts.append(_MS_A_DAY * (dates[block] - dates[0]))
    if not parts:
        raise InputError(f"{path} is a LabChart export whose channels are all empty")
    return joined(parts, starts, ["Read LabChart's MATLAB export."])


def _labchart_extension(path: Path, variables: Variables) -> Sheet:
    """An older export, with variables for each block."""
    parts: list[Sheet] = []
    while f"data_block{(block := len(parts) + 1)}" in variables:
        titles, units = (_texts(variables.get(f"{name}_block{block}")) for name in ("titles", "units"))
        columns = [make_column(1, "time", variables[f"ticktimes_block{block}"], "s")]
        for n, values in enumerate(np.atleast_2d(variables[f"data_block{block}"])):
            columns.append(make_column(0, titles[n] if titles else "", values, units[n] if units else ""))
        parts.append(Sheet(path, tuple(columns)))
    return joined(parts, [math.nan] * len(parts), ["Read LabChart's MATLAB export."])


def _heka(path: Path, variables: Variables) -> Sheet:
    """Trace_GROUP_SERIES_SWEEP_CHANNEL has two columns, the time in s and the samples."""
    places = sorted(tuple(map(int, match.groups())) for match in map(_HEKA.fullmatch, variables) if match)
    parts = []
    for place in places:
        time, values = variables["_".join(map(str, ("Trace", *place)))].T
        parts.append(
            Sheet(path, (make_column(1, "time", time, "s"), make_column(2, f"channel {place[3]}", values)))
        )
    return joined(parts, [math.nan] * len(parts), ["Read Patchmaster's MATLAB export."])


def _texts(value: Any) -> list[str]:
    """The rows of a matrix of characters."""
    return [] if value is None else [str(text).strip("\0 ") for text in np.ravel(value)]
