"""Axon's binary files. pyabf reads the samples; the times of the sweeps, which it guesses, are read here."""

import math
import struct
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.errors import InputError
from ionic.recordings.reading.sheet import Sheet, Sweep, make_column

_BLOCK = 512  # bytes
_GAP_FREE, _EPISODIC = 3, 5


class _Timing(NamedTuple):
    mode: int
    step: float  # in ms, between the samples of one channel
    tick: float  # in ms, the unit of the synch array's starts
    start_to_start: float  # in ms, as the protocol plans it; 0 for "as soon as possible"
    synch: NDArray[Any]  # a row for each sweep: its start, and its samples of all channels together


def read_abf(path: Path) -> Sheet:
    try:
        import pyabf
    except ImportError:
        raise InputError("ABF files need pyabf: pip install 'ionic-restitution[abf]'") from None

    abf = pyabf.ABF(str(path))
    channels, samples = abf.data.shape
    with path.open("rb") as file:
        timing = _timing(file, channels)
    columns = [make_column(1, "time", np.empty(samples), "ms")]
    for name, unit, values in zip(abf.adcNames, abf.adcUnits, abf.data, strict=True):
        columns.append(make_column(len(columns) + 1, name.strip("\0"), values, unit.strip("\0 ")))
    sweeps, source = _sweeps(timing, abf.sweepCount, channels, samples)
    for sweep, end in zip(sweeps, [*(sweep.row for sweep in sweeps[1:]), samples], strict=True):
        columns[0].values[sweep.row : end] = timing.step * np.arange(end - sweep.row)
    return Sheet(path, tuple(columns), (f"Read an ABF recording{source}.",), sweeps=sweeps)


def _sweeps(timing: _Timing, count: int, channels: int, samples: int) -> tuple[tuple[Sweep, ...], str]:
    """The sweeps, and a phrase on where their times come from."""
    starts, lengths = timing.tick * timing.synch[:, 0], timing.synch[:, 1] // channels
    if len(lengths) == 0 or lengths.sum() != samples or lengths.min() < 1:
        lengths = np.full(count, samples // count)
    if timing.mode == _GAP_FREE or len(lengths) == 1:
        return (Sweep(0, 0.0),), ""

    def possible(intervals: Any) -> bool:
        return bool(np.all((intervals > timing.step * (lengths[:-1] - 1)) & np.isfinite(intervals)))

    if len(starts) == len(lengths) and possible(np.diff(starts)):
        source = ", with the start that it recorded for each sweep"
    elif timing.mode == _EPISODIC and possible(timing.start_to_start):
        starts = timing.start_to_start * np.arange(len(lengths))
        source = ", with the sweeps as far apart as its protocol planned them"
    else:
        starts, source = np.full(len(lengths), math.nan), ""
    return tuple(map(Sweep, (np.cumsum(lengths) - lengths).tolist(), starts.tolist())), source


def _timing(file: BinaryIO, channels: int) -> _Timing:
    def field(form: str, offset: int) -> Any:
        file.seek(offset)
        return struct.unpack(f"<{form}", file.read(struct.calcsize(form)))[0]

    if field("4s", 0) == b"ABF2":
        protocol = _BLOCK * field("I", 76)
        mode, microseconds = field("h", protocol), field("f", protocol + 2)
        tick, seconds = field("f", protocol + 14), field("f", protocol + 62)
        block, count = field("I", 316), field("i", 324)
    else:
        mode, microseconds = field("h", 8), field("f", 122) * channels
        tick, seconds = field("f", 130), field("f", 178)
        block, count = field("I", 92), field("i", 96)
    count = max(min(count, (file.seek(0, 2) - _BLOCK * block) // 8), 0) if block else 0
    file.seek(_BLOCK * block if count else 0)
    synch = np.frombuffer(file.read(8 * count), "<u4").reshape(-1, 2).astype(np.int64)
    # Without a unit of its own, the synch array counts the samples of all channels together.
    return _Timing(mode, microseconds / 1000, (tick or microseconds / channels) / 1000, 1000 * seconds, synch)
