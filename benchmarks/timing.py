"""Timing on a machine that may be doing other things."""

import math
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

Key = TypeVar("Key")
_SECONDS_A_TURN = 0.2


def best_seconds(work: Callable[[], object], budget: float = 1.0) -> float:
    """The shortest of as many runs as fit in `budget` seconds, and of at least two."""
    times: list[float] = []
    while len(times) < 2 or sum(times) < budget:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def cpu_seconds(work: Callable[..., object], *arguments: object, repeats: int = 3) -> float:
    """The least processor time of `repeats` runs."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work(*arguments)
        times.append(time.process_time() - start)
    return min(times)


def side_by_side(
    works: Mapping[Key, Callable[[], object]], rounds: int = 5, clock: Callable[[], float] = time.perf_counter
) -> dict[Key, float]:
    """The best time of each. They take turns, so that a slow spell of the machine falls on all."""
    best = dict.fromkeys(works, math.inf)
    for _ in range(rounds):
        for key, work in works.items():
            start = clock()
            while (now := clock()) - start < _SECONDS_A_TURN:
                work()
                best[key] = min(best[key], clock() - now)
    return best
