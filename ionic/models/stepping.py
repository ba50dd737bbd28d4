"""Running a model that its user writes in Python, as a method that answers one stimulus."""

import functools
import inspect
import math
import numbers
from typing import Any

from ionic.base.arrays import Floats, Records
from ionic.base.errors import InputError
from ionic.core.parameters import values_of
from ionic.models.iteration import SKIPPED, Step


def stepper(model: Any) -> Step:
    """`model.step`, checked, in the form that `iterate` takes."""
    member = functools.lru_cache(1)(lambda *values: model.replace(**dict(values)))

    def step(record: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
        given = tuple(state.tolist())
        returned = member(*values_of(model, record).items()).step(given, float(interval))
        try:
            apd, reached = returned
            if len(reached) == len(state) and (apd is None or 0 < apd < math.inf):
                next_state[:] = reached
                return SKIPPED if apd is None else (0.0, apd)
        except (TypeError, ValueError):
            pass
        raise InputError(
            f"step of the {model.name} model, given {given} and {interval:g} ms, gave {returned!r:.80}; "
            f"it must return a positive APD or None, and a tuple of {', '.join(model.state_names)}"
        )

    return step


def code_of(item: Any) -> Any:
    """What a Python function does, as far as its code and the numbers that it refers to tell."""
    if isinstance(item, functools.partial):
        return code_of(item.func), item.args, item.keywords
    if inspect.isfunction(item) or inspect.ismethod(item):
        seen = inspect.getclosurevars(item)
        outer = {**seen.nonlocals, **seen.globals}.items()
        values = sorted((name, value) for name, value in outer if isinstance(value, numbers.Real))
        return code_of(item.__code__), values, item.__defaults__
    if inspect.iscode(item):
        return item.co_code, item.co_names, [code_of(own) for own in item.co_consts]
    return item if isinstance(item, numbers.Real | tuple) else type(item).__name__
