"""The writing of a sweep's file: whole chunks or none."""

import contextlib
import io
import signal
import threading
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import h5py

from asymptotics.jobs.sweep.layout import HDF5_VERSIONS
from asymptotics.jobs.sweep.workers import Chunk
from asymptotics.storage.journal import Transaction, recover
from ionic.base.errors import InputError


def commit(file: BinaryIO, chunks: Sequence[Chunk]) -> None:
    """Add `chunks` to the file. With none, it only tidies up after a run that was killed."""
    with _uninterrupted():
        try:
            recover(file)
            transaction = Transaction(file)
            with h5py.File(transaction, "r+", libver=HDF5_VERSIONS) as stored:
                _write_chunks(stored, chunks)
            transaction.commit()
        except OSError as error:
            if isinstance(file, io.BytesIO):
                raise
            raise InputError(
                f"cannot write {file.name}: {error.strerror or error}; what was finished is safe, "
                "so make room and resume (`resume=True`)"
            ) from None


def _write_chunks(stored: h5py.File, chunks: Sequence[Chunk]) -> None:
    for name in dict.fromkeys(name for chunk in chunks for name in chunk.content):
        dataset = h5py.h5d.open(stored.id, name.encode())
        for chunk in chunks:
            if name in chunk.content:
                corner = (*(part.start for part in chunk.block), 0)[: dataset.rank]
                dataset.write_direct_chunk(corner, chunk.content[name])


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put Ctrl-C off until the end, since HDF5 cannot pass it on from inside a call to Python."""
    if threading.current_thread() is not threading.main_thread() or not signal.getsignal(signal.SIGINT):
        yield
        return
    received = []
    handler = signal.signal(signal.SIGINT, lambda number, _frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            signal.raise_signal(signal.SIGINT)
