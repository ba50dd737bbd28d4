"""Writing a file whole or not at all, and over another only on request."""

import os
import secrets
from pathlib import Path

from ionic.base.errors import InputError

PathLike = str | os.PathLike[str]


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


def write_file(path: PathLike, content: bytes, overwrite: bool) -> None:
    """Write `content` beside `path`, then move it into place. Missing folders are made."""
    path = Path(path)
    require_writable(path, overwrite)
    draft = path.with_name(f".{secrets.token_hex(8)}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        move_into_place(draft, path, overwrite)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        draft.unlink(missing_ok=True)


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
    draft.replace(path)


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists; choose another name, or ask to overwrite it (`overwrite=True`)")
