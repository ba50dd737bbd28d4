"""Reading a TOML file as its writer meant it."""

import contextlib
import math
import sys
import tomllib
from collections.abc import Container
from pathlib import Path
from typing import Any

from ionic.base.errors import InputError
from ionic.base.text import as_typed, read_text

_HINT = "write lines such as tau_open = 250"
_MAX_DEPTH = 20


def read_toml(path: Path, known: Container[str]) -> dict[str, Any]:
    """Its `known` names and words in lower case, and its numbers as numbers even if they are in quotes."""
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path} is empty; {_HINT}")
    try:
        return _as_meant(_parsed(text), known, _MAX_DEPTH)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}; {_HINT}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path} nests its lists or tables too deeply; {_HINT}") from None
    except (ValueError, OverflowError):  # Python refuses to read an integer of thousands of digits
        raise InputError(f"{path} has a number that is too large; the limit is about 1e308") from None


def _parsed(text: str) -> dict[str, Any]:
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return tomllib.loads(text, parse_float=_float)
    # Perhaps it has the quotes, spaces and signs that word processors and web pages put in.
    return tomllib.loads(as_typed(text), parse_float=_float)


def _float(text: str) -> float:
    number = float(text)
    if math.isinf(number) and "inf" not in text.lower():
        raise OverflowError
    return number


def _as_meant(value: Any, known: Container[str], depth: int) -> Any:
    if not depth:
        raise RecursionError
    if isinstance(value, dict):
        # Within a table that we do not know, such as a component of a model's file, no name is ours.
        table = {
            _folded(name, known): _as_meant(inner, known if name.lower() in known else (), depth - 1)
            for name, inner in value.items()
        }
        if len(table) < len(value):
            raise InputError("two names differ only in their capitals; give each once")
        return table
    if isinstance(value, list):
        return [_as_meant(inner, known, depth - 1) for inner in value]
    if isinstance(value, str):
        value = _number_or_word(value, known)
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise OverflowError
    return value


def _number_or_word(text: str, known: Container[str]) -> float | str:
    for number in (int, _float):
        with contextlib.suppress(ValueError):
            return number(text)
    return _folded(as_typed(text).strip(), known)


def _folded(word: str, known: Container[str]) -> str:
    return word.lower() if word.lower() in known else word
