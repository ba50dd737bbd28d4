"""Keeping a second run off a sweep's file. A lock ends when its process does.

On Linux and macOS the lock is on the file itself, where HDF5 takes its own. On Windows that would shut out
readers, and an open file cannot be replaced, so the lock is on a hidden file beside it.
"""

import contextlib
import logging
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ionic.base.errors import InputError
from ionic.base.files import fcntl, write_file

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "only soft file lock")  # which serves, where there is no other
    import filelock

log = logging.getLogger(__name__)


@contextlib.contextmanager
def locked(path: Path) -> Iterator[BinaryIO]:
    """`path`, open for writing by this run alone."""
    with _lock_beside(path), _opened(path) as file:
        yield file


@contextlib.contextmanager
def created(path: Path, content: bytes, overwrite: bool) -> Iterator[BinaryIO]:
    """Like `locked`, for a new file. One that it replaces stays locked until then."""
    with _lock_beside(path), contextlib.ExitStack() as new:
        with _opened(path) if fcntl and overwrite and path.exists() else contextlib.nullcontext():
            write_file(path, content, overwrite and os.path.lexists(path))
            file = new.enter_context(_opened(path))
        yield file


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[BinaryIO]:
    with path.open("r+b", buffering=0) as file, _lock_on(file, path):
        yield file


@contextlib.contextmanager
def _lock_on(file: BinaryIO, path: Path) -> Iterator[None]:
    with contextlib.ExitStack() as held:
        if fcntl:
            try:
                if not filelock.lock_descriptor(file.fileno(), blocking=False):
                    raise _in_use(path)
                held.callback(_unlock, file)  # a forked child would hold the lock past the close
            except OSError:
                _warn_of_no_lock(path)
            if not os.path.samestat(os.fstat(file.fileno()), path.stat()):  # another run has just replaced it
                raise _in_use(path)
        yield


@contextlib.contextmanager
def _lock_beside(path: Path) -> Iterator[None]:
    with contextlib.ExitStack() as held:
        if not fcntl:
            real = path.resolve()
            try:
                held.enter_context(filelock.FileLock(real.with_name(f".{real.name}.lock"), timeout=0.2))
            except filelock.Timeout:
                raise _in_use(path) from None
            except OSError:
                _warn_of_no_lock(path)
        yield


def _unlock(file: BinaryIO) -> None:
    with contextlib.suppress(OSError):
        filelock.unlock_descriptor(file.fileno())


def _in_use(path: Path) -> InputError:
    return InputError(f"{path} is in use by another run or program; let that end, or name another file")


def _warn_of_no_lock(path: Path) -> None:
    log.warning("This file system has no locks, so nothing keeps a second run off %s.", path)
