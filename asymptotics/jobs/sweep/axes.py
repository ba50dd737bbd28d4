"""The values that a sweep's parameters take: lists, ranges and Sobol samples."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats, frozen
from ionic.base.errors import InputError, as_count, as_number, require_known

MAX_VALUES = 2**20  # along one axis
SOBOL_OPTIONS = ("count", "seed")
RANGE_KEYS = ("from", "to", "scale")


def axis_values(name: str, given: Any, words: Sequence[str]) -> NDArray[Any]:
    """A list, or a table with from, to, count and perhaps scale. The values need not be valid parameters."""
    if isinstance(given, Mapping) and not words:
        first, last, logarithmic = _ends(name, given, "count")
        count = as_count(f"the count of {name}", given["count"], MAX_VALUES)
        return frozen((np.geomspace if logarithmic else np.linspace)(first, last, count))
    if isinstance(given, np.ndarray):
        given = given.tolist()
    if not isinstance(given, list | tuple | range):
        example = json.dumps(words) if words else "[1, 2] or { from = 1, to = 2, count = 10 }"
        raise InputError(f"the axis {name} must be written like {example}; one value goes under [parameters]")
    as_count(f"the number of values of {name}", len(given), MAX_VALUES)
    if words:
        require_known(name, map(str, given), words)
        return frozen(given)
    values = frozen([as_number(f"each value of {name}", value) for value in given])
    if np.isnan(values).any():
        raise InputError(f"each value of {name} must be a number, not nan")
    return values


def sobol_samples(given: Mapping[str, Any], words: Mapping[str, Sequence[str]]) -> dict[str, Floats]:
    """The first `count` points of the scrambled Sobol sequence of `seed`, over the ranges that are given."""
    from scipy.stats import qmc

    for name in filter(words.get, given):
        raise InputError(f"{name} has no range; under [axes], write {name} = {json.dumps(words[name])}")
    ranges = {name: _ends(name, span) for name, span in given.items() if name not in SOBOL_OPTIONS}
    if not ranges or "count" not in given:
        raise InputError("[sobol] needs a count, and a range such as bcl = { from = 400, to = 2000 }")
    count = as_count("the count of [sobol]", given["count"], MAX_VALUES)
    seed = as_count("seed", given.get("seed", 0), 2**63 - 1, least=0)
    unit = qmc.Sobol(len(ranges), rng=seed).random_base2(math.ceil(math.log2(count)))[:count]
    return {
        name: frozen(first * (last / first) ** x if logarithmic else first + (last - first) * x)
        for (name, (first, last, logarithmic)), x in zip(ranges.items(), unit.T, strict=True)
    }


def _ends(name: str, span: Any, *also: str) -> tuple[float, float, bool]:
    """The ends of a range, and whether it is logarithmic."""
    if isinstance(span, Mapping):
        require_known(f"key of {name}", span, (*RANGE_KEYS, *also))
    needed = ("from", "to", *also)
    if not isinstance(span, Mapping) or any(key not in span for key in needed):
        raise InputError(f"write the range of {name} as {{ {', '.join(f'{key} = ...' for key in needed)} }}")
    first, last = (as_number(f"{key!r} of {name}", span[key]) for key in ("from", "to"))
    if not math.isfinite(last - first):
        raise InputError(f"the range of {name} needs finite ends; only a list may hold inf")
    scale = span.get("scale", "linear")
    require_known("scale", [scale], ("linear", "log"))
    if scale == "log" and min(first, last) <= 0:
        raise InputError(f"the range of {name} is logarithmic, so both of its ends must be positive")
    return first, last, scale == "log"
