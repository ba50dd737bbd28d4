"""How functions are compiled with numba, cached on disk and spread over threads."""

import contextlib
import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.extending import is_jitted, register_jitable

from ionic.base.errors import as_count

Function = TypeVar("Function", bound=Callable[..., Any])

MAX_THREADS = 1024
# Fused multiply-adds are allowed; the other fast-math flags would remove checks for NaN.
# Kernels allocate nothing, so they need no reference counts (_nrt), which cost an atomic operation each.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_ROOT = Path(__file__).parents[1]
_IMPORT = re.compile(r"^from ((?:ionic|mapping|asymptotics)[\w.]*) import (\w+)?", re.MULTILINE)


def inlined(function: Function) -> Function:
    """A plain Python function that kernels may call too, at no cost."""
    return cast(Function, register_jitable(forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """An entry point to compiled code. It releases the GIL, and fills arrays that its caller allocates."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
    if is_jitted(compiled):
        # numba raises RuntimeError where it has no folder to write to; then every run compiles.
        with contextlib.suppress(RuntimeError):
            compiled._cache = _Cache(function)  # noqa: SLF001
    return cast(Function, compiled)


def thread_count(threads: int | None) -> int:
    """`threads`, checked; by default one for each core that this process may use."""
    if threads is not None:
        return as_count("threads", threads, MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[slice], None], size: int, share: int, threads: int) -> None:
    """Call `work` on slices of `share` items that cover range(size). Ctrl-C waits for running slices only."""
    slices = [slice(start, start + share) for start in range(0, size, share)]
    if threads == 1 or len(slices) <= 1:
        for rows in slices:
            work(rows)
        return
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(work, slices))


class _Cache(FunctionCache):
    """numba's cache, made to notice edits to the files that a kernel's own file imports."""

    def _index_key(self, signature: Any, codegen: Any) -> Any:
        return (*super()._index_key(signature, codegen), _source_digest(self._py_func.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba would first load all that it needs to compile, which is a third of a short command's time.
        rtsys.initialize(context)
        compiled = None
        with self._guard_against_spurious_io_errors():
            compiled = self._load_overload(signature, context)
        if compiled is None:
            _announce_compilation()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs time, not the result
            super().save_overload(signature, compiled)


@functools.cache
def _announce_compilation() -> None:
    logging.getLogger(__name__).info("Compiling for this processor; later runs start at once.")


@functools.cache
def _source_digest(module: str) -> str:
    sources: dict[Path, str] = {}
    pending = [module]
    while pending:
        path = _ROOT.joinpath(*pending.pop().split(".")).with_suffix(".py")
        if path not in sources and path.is_file():
            sources[path] = path.read_text(encoding="utf-8")
            for package, name in _IMPORT.findall(sources[path]):
                pending += [package, f"{package}.{name}"]
    return hashlib.sha256("".join(sources[path] for path in sorted(sources)).encode()).hexdigest()
