"""Reading a TOML file as its writer meant it."""

import contextlib
import tomllib
from collections.abc import Container
from pathlib import Path
from typing import Any

from ionic.base.errors import InputError
from ionic.base.text import as_typed, read_text

_HINT = "write lines such as tau_open = 250"


def read_toml(path: Path, known: Container[str]) -> dict[str, Any]:
    """Its `known` names and words in lower case, and its numbers as numbers even if they are in quotes."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty; {_HINT}")
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return _as_meant(tomllib.loads(text), path, known)
    try:  # with the quotes, spaces and signs that word processors and web pages put in
        return _as_meant(tomllib.loads(as_typed(text)), path, known)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}; {_HINT}") from None


def _as_meant(value: Any, path: Path, known: Container[str]) -> Any:
    if isinstance(value, dict):
        table = {_folded(name, known): _as_meant(inner, path, known) for name, inner in value.items()}
        if len(table) < len(value):
            raise InputError(f"{path}: two names differ only in their capitals; give each once")
        return table
    if isinstance(value, list):
        return [_as_meant(inner, path, known) for inner in value]
    if not isinstance(value, str):
        return value
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(value)
    return _folded(as_typed(value).strip(), known)


def _folded(word: str, known: Container[str]) -> str:
    return word.lower() if word.lower() in known else word
