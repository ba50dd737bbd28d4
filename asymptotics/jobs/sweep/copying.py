"""A copy of a sweep's file as it was at one moment, though the sweep may be running.

A commit only adds chunks, and changes the headers and indexes that lead to them. Those small parts are read
until two readings agree, and the rest is copied at leisure.
"""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from asymptotics.storage.journal import Transaction
from asymptotics.storage.results import read_result
from ionic.base.errors import InputError

_PIECE_BYTES = 2**24
_PATIENCE_SECONDS, _PAUSE_SECONDS = 60.0, 0.01


def pieces_of(path: Path, check: Callable[[h5py.File], None]) -> Iterator[bytearray]:
    """The content of the sweep at `path`, in pieces. `check` may refuse the file that is found there."""
    read_result(path, check)
    with path.open("rb", buffering=0) as file:
        view = _steady_view(file, check)
        for start in range(0, view.size, _PIECE_BYTES):
            yield view.bytes_at(start, min(_PIECE_BYTES, view.size - start))


class _Noting(Transaction):
    """A view that notes what is read from it."""

    def __init__(self, file: BinaryIO) -> None:
        super().__init__(file)
        self.seen: list[tuple[int, bytes]] = []

    def readinto(self, buffer: Any) -> int:
        offset, count = self.tell(), super().readinto(buffer)
        self.seen.append((offset, bytes(buffer)))
        return count


def _steady_view(file: BinaryIO, check: Callable[[h5py.File], None]) -> Transaction:
    """A view whose headers and indexes are held in memory, where later commits do not reach them."""
    deadline, last_fault = time.monotonic() + _PATIENCE_SECONDS, None
    while time.monotonic() < deadline:
        first, fault = _Noting(file), None
        try:
            _read_indexes(first, check)
        except (OSError, KeyError, RuntimeError, OverflowError) as error:
            fault = error
        view = Transaction(file)
        if view.size == first.size and all(view.bytes_at(at, len(seen)) == seen for at, seen in first.seen):
            if fault is None:
                for offset, seen in first.seen:
                    view.seek(offset)
                    view.write(seen)
                return view
            if last_fault == first.seen:
                raise InputError(f"cannot read {file.name}: it is damaged ({fault})")
            last_fault = first.seen
        time.sleep(_PAUSE_SECONDS)
    raise InputError(f"{file.name} changes too fast to be copied; save it once the sweep has stopped")


def _read_indexes(view: Transaction, check: Callable[[h5py.File], None]) -> None:
    with h5py.File(view, "r") as stored:
        check(stored)
        for model in stored.attrs["models"].split():
            for dataset in stored[model].values():
                if dataset.chunks:
                    dataset.id.get_num_chunks()
