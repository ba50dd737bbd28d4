"""Standard output that takes any text, and that never loses some of it in silence."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any

from ionic.base.errors import InputError

_ESCAPED = "backslashreplace"  # for characters that the encoding lacks


@contextlib.contextmanager
def checked_stdout() -> Iterator[None]:
    """Unbuffered, Python's own stream drops the rest of a write that a full disk cuts short."""
    given = sys.stdout
    if not isinstance(given, io.TextIOWrapper):
        yield
    elif given is not sys.__stdout__ or given.isatty():
        given.reconfigure(errors=_ESCAPED)
        yield
    else:
        given.flush()
        # Files and pipes get UTF-8 on Windows too, like the files that we write.
        encoding = given.encoding if os.environ.get("PYTHONIOENCODING") else "utf-8"
        buffer = io.BufferedWriter(_Output(given.fileno(), "w", closefd=False))
        own = io.TextIOWrapper(buffer, encoding, _ESCAPED)
        try:
            with contextlib.redirect_stdout(own):
                yield
        finally:
            with contextlib.suppress(BrokenPipeError):  # the reader has seen enough, as `head` does
                own.close()


class _Output(io.FileIO):
    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise InputError(f"cannot write the output: {error.strerror}; it is incomplete") from None
