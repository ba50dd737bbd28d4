"""What a compiled function depends on: its own code, and the code and the values of every name that it reads.

They are taken from the running program, so an edit made after the import cannot be mistaken for them,
and an edit elsewhere in the same files changes nothing.
"""

import enum
import hashlib
import inspect
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# These count by their versions, which are a part of every key in the cache.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}


def fingerprint(*roots: Any) -> str:
    """A digest of functions, classes and values that is blind to paths, dates, comments and docstrings."""
    return hashlib.sha256("\n".join(_describe(roots, {})).encode(errors="backslashreplace")).hexdigest()


def _describe(value: Any, seen: dict[Any, int]) -> Iterator[str]:
    if callable(value) and not isinstance(value, type):
        value = inspect.unwrap(value)  # from numba's dispatchers and intrinsics too
    yield type(value).__name__
    if isinstance(value, FunctionType | type):
        yield f"{value.__qualname__} {seen.get(value)}"
        if value not in seen and not _is_library(value.__module__):
            seen[value] = len(seen)
            yield from _describe(_members(value) if isinstance(value, type) else _function(value), seen)
    elif isinstance(value, CodeType):
        yield repr(
            (value.co_code, value.co_exceptiontable, value.co_names, value.co_varnames, value.co_argcount)
        )
        yield from _describe(value.co_consts, seen)
    elif isinstance(value, tuple | list | dict):
        yield repr((len(value), getattr(value, "_fields", None)))
        for item in value.items() if isinstance(value, dict) else value:
            yield from _describe(item, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif isinstance(value, ModuleType):
        yield value.__name__
    else:  # an object that shows its address is new in each run, and so is never taken for another
        yield repr(sorted(map(repr, value)) if isinstance(value, set | frozenset) else value)


def _function(function: FunctionType) -> list[Any]:
    code = function.__code__
    if function.__doc__ is not None and code.co_consts[:1] == (function.__doc__,):
        code = code.replace(co_consts=(None, *code.co_consts[1:]))
    names = list(dict.fromkeys(_names(code)))
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return [
        code,
        function.__defaults__,
        function.__kwdefaults__,
        enclosed,
        _read(function.__globals__, names),
    ]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _read(namespace: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """The values of `names`. Any of them may also be an attribute of a module that is among the values."""
    found = {name: namespace[name] for name in names if name in namespace}
    for name, value in found.items():
        if isinstance(value, ModuleType) and not _is_library(value.__name__):
            found[name] = _read(vars(value), [other for other in names if other != name])
    return found


def _members(kind: type) -> Any:
    if issubclass(kind, enum.Enum):
        return {member.name: member.value for member in kind}
    members = {name: getattr(own, "fget", own) for name, own in vars(kind).items()}
    plain = FunctionType | int | float | tuple
    own = {name: value for name, value in members.items() if isinstance(value, plain)}
    return [kind.__bases__, {name: value for name, value in own.items() if name != "__firstlineno__"}]


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in _LIBRARIES
