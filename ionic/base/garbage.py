"""Keeping Python's garbage collector out of work that makes many objects and frees few."""

import contextlib
import gc
from collections.abc import Iterator

_RARELY = 200_000  # new objects between two searches; Python's own figure is 700 or 2,000


@contextlib.contextmanager
def collecting_rarely() -> Iterator[None]:
    """Searching for cycles takes a tenth of the time to compile or to draw, and finds next to none."""
    usual = gc.get_threshold()
    if 0 < usual[0] < _RARELY:
        gc.set_threshold(_RARELY, *usual[1:])
        try:
            yield
        finally:
            gc.set_threshold(*usual)
    else:
        yield
