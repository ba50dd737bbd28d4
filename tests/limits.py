"""A disk that fills up."""

import contextlib

import pytest


@contextlib.contextmanager
def file_size_limit(size):
    """No file of this process, or of one that it starts, grows past `size` bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
