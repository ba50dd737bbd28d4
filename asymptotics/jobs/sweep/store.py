"""The writing of a sweep's file: one run at a time, and whole chunks or none."""

import contextlib
import errno
import io
import logging
import os
import signal
import threading
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from asymptotics.jobs.sweep.layout import HDF5_VERSIONS, UNFINISHED
from asymptotics.jobs.sweep.spec import Plan
from asymptotics.jobs.sweep.tiling import Tiling
from asymptotics.jobs.sweep.workers import Chunk
from asymptotics.storage.journal import Transaction, recover
from asymptotics.storage.results import SETTINGS, SWEEP, open_result, package_version, read_settings
from ionic.base.errors import InputError
from ionic.base.files import write_file

log = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[BinaryIO]:
    """`path`, open for writing, with the lock that HDF5 itself takes. It ends when the process does."""
    try:
        import fcntl
    except ImportError:
        raise InputError("a sweep can write a file only on Linux or macOS; on Windows, use WSL") from None

    with path.open("r+b", buffering=0) as file:
        in_use = InputError(f"{path} is in use by another run or program; let that end, or name another file")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise in_use from None
            log.warning("This file system has no locks, so nothing keeps a second run off %s.", path)
        if not os.path.samestat(os.fstat(file.fileno()), path.stat()):  # another run has just replaced it
            raise in_use
        try:
            yield file
        finally:
            with contextlib.suppress(OSError):  # a forked child would hold the lock past the close
                fcntl.flock(file, fcntl.LOCK_UN)


@contextlib.contextmanager
def created(path: Path, content: bytes, overwrite: bool) -> Iterator[BinaryIO]:
    """Like `locked`, for a new file. One that it replaces stays locked until then."""
    with contextlib.ExitStack() as new:
        with locked(path) if overwrite and path.exists() else contextlib.nullcontext():
            write_file(path, content, overwrite and os.path.lexists(path))
            file = new.enter_context(locked(path))
        yield file


def finished_chunks(file: BinaryIO, plan: Plan) -> tuple[Tiling, NDArray[np.bool_]]:
    """How the file is cut, and which chunks it holds. Any other sweep's file is refused, untouched."""
    path = getattr(file, "name", "the sweep")
    with open_result(file) as stored:
        if stored.attrs["kind"] != SWEEP:
            raise InputError(f"{path} is a result of {stored.attrs['kind']}, not a sweep; name another file")
        if stored.attrs["digest"] != plan.digest():
            before, now = tomllib.loads(read_settings(stored[SETTINGS])["spec"]), tomllib.loads(plan.toml)
            keys = [key for key in before | now if before.get(key) != now.get(key)] or ["points"]
            raise InputError(
                f"{path} was started with another spec, which differs in its {' and '.join(keys)}; "
                "resume with that spec, or name another file"
            )
        status = stored[plan.method.models[0]]["status"]
        tiling = Tiling(status.shape, status.chunks)
        finished = (status[tuple(slice(None, None, side) for side in tiling.tile)] != UNFINISHED).ravel()
        if (version := stored.attrs["package_version"]) != package_version() and not finished.all():
            raise InputError(f"{path} was started by release {version}; resume it with that release")
    return tiling, finished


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
