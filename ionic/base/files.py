"""Writing a file whole or not at all, and over another only on request."""

import contextlib
import importlib
import os
import secrets
import time
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType
from typing import BinaryIO

from ionic.base.errors import InputError

PathLike = str | os.PathLike[str]
fcntl: ModuleType | None = None  # which Windows lacks
with contextlib.suppress(ImportError):
    fcntl = importlib.import_module("fcntl")
_WAITS = (0.01, 0.05, 0.2, 0.5, 1.0)  # s, for a reader or a virus scanner to let go of a file


def require_writable(path: Path, overwrite: bool) -> None:
    """Refuse now, before the work is done, what `write_file` would refuse after it."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; name a file")
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file; name another")
    if os.path.lexists(path) and not overwrite:
        raise _exists(path)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a folder that you may write to")


def write_file(path: PathLike, content: bytes | Iterable[bytes | bytearray], overwrite: bool) -> None:
    """Write `content`, or its pieces, beside `path`, then move it into place. Missing folders are made."""
    path = Path(path)
    require_writable(path, overwrite)
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.writelines([content] if isinstance(content, bytes | bytearray | memoryview) else content)
            flush_to_disk(file)
        move_into_place(draft, path, overwrite)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def flush_to_disk(file: BinaryIO) -> None:
    """Return once what was written would survive a power cut."""
    file.flush()
    if fcntl and hasattr(fcntl, "F_FULLFSYNC"):  # on macOS, fsync leaves it in the drive's cache
        with contextlib.suppress(OSError):  # which not every file system can empty
            fcntl.fcntl(file, fcntl.F_FULLFSYNC)
            return
    os.fsync(file.fileno())


def move_into_place(draft: Path, path: Path, overwrite: bool) -> None:
    """Give the finished file `draft` the name `path`, in one step."""
    if not overwrite:
        try:
            os.link(draft, path)  # unlike a rename, this fails if another run got there first
        except OSError:  # or the file system has no hard links
            if os.path.lexists(path):
                raise _exists(path) from None
        else:
            draft.unlink()
            return
    for wait in () if fcntl else _WAITS:  # Windows replaces no file that is open
        with contextlib.suppress(PermissionError):
            draft.replace(path)
            return
        time.sleep(wait)
    draft.replace(path)


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists; choose another name, or ask to overwrite it (`overwrite=True`)")
