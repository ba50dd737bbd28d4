"""The source that compiled code depends on: a module, and all that it reaches by imports."""

import ast
import contextlib
import functools
import hashlib
import re
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import NamedTuple

from ionic.numerics import cache

_IMPORT = re.compile(r"^(?:from (\w[\w.]*) )?import (\([^)]*\)|.*)", re.MULTILINE)


class Source(NamedTuple):
    spec: ModuleSpec | None  # reloading a module gives it a new one
    text: str  # empty if there is none to read
    imports: list[str]


_read: dict[str, Source] = {}


def source_of(module: str) -> Source:
    """A loaded module's source as first read. Call this on import: a later edit is not the code that runs."""
    names = getattr(sys.modules.get(module), "__dict__", {})
    spec, file = names.get("__spec__"), names.get("__file__") or ""
    if module not in _read or _read[module].spec is not spec:
        text = ""
        if file.endswith(".py"):
            with contextlib.suppress(OSError, UnicodeError):
                text = Path(file).read_text(encoding="utf-8-sig")
        _read[module] = Source(spec, text, _imports(text))
    return _read[module]


def reached_from(module: str) -> dict[str, str]:
    """The text of each module that `module` imports, at any depth. A library counts by its version."""
    own = {_package(module), _package(__name__)}
    texts: dict[str, str] = {}
    pending = [module]
    while pending:
        name = pending.pop()
        package = _package(name)
        if name in texts or name not in sys.modules or package in sys.stdlib_module_names:
            continue
        version = getattr(sys.modules.get(package), "__dict__", {}).get("__version__")
        if version and package not in own:
            texts[package] = f"version = {str(version)!r}"
        else:
            _, texts[name], imports = source_of(name)
            pending += imports
    return texts


def digest(texts: dict[str, str]) -> str:
    """A digest of modules that is blind to their paths, dates, layout, comments and docstrings."""
    modules = sorted(texts.items())
    # Parsing would add a tenth of a second to each run, so its outcome is kept too.
    key = f"digest of {modules}"
    found = cache.fetch(key)
    if found is None:
        found = hashlib.sha256(repr([(name, _meaning(text)) for name, text in modules]).encode()).digest()
        cache.keep(key, found)
    return found.hex()


def _package(module: str) -> str:
    return module.partition(".")[0]


def _imports(text: str) -> list[str]:
    """The names that `text` imports at its top level, any of which may be a module."""
    found: list[str] = []
    for parent, listed in _IMPORT.findall(text):
        names = re.findall(r"[\w.]+", listed)
        found += [parent, *(f"{parent}.{name}" for name in names)] if parent else names
    return found


@functools.cache
def _meaning(text: str) -> str:
    try:
        tree = ast.parse(text)
    except SyntaxError:
        return text
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            del node.body[0]
    return ast.dump(tree)
