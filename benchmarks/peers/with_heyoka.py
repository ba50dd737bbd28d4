"""heyoka's Taylor method, alone and in batch mode.

A Taylor series cannot span a kink, so terminal events switch parameters that choose the formula. The charge
window has events on the way up only.
"""

import functools
from typing import Any

import heyoka as hy
import numpy as np

from benchmarks.peers.equations import STIMULUS, constants
from benchmarks.problems import Problem, Run

MIDDLE, TOP, CHARGING = 15, 16, 17  # switches, after the constants


class _Switch:
    """An event's callback. It notes the time in `crossings`, which deep copies share."""

    def __init__(self, up: dict[int, int], down: dict[int, int], crossings: Any = None) -> None:
        self.up, self.down, self.crossings = list(up.items()), list(down.items()), crossings

    def __deepcopy__(self, _memo: Any) -> "_Switch":
        return self

    def __call__(self, solver: Any, direction: int, lane: int | None = None) -> bool:
        pars = solver.pars
        for index, value in self.up if direction > 0 else self.down:
            pars[index if lane is None else (index, lane)] = value
        if self.crossings is not None:
            self.crossings[lane or 0].append(solver.time if lane is None else solver.time[lane])
        return True


@functools.cache
def _solver(tolerance: float, width: int) -> tuple[Any, list[list[float]]]:
    v, h, c = hy.make_vars("v", "h", "c")
    stimulus, s0, per_s0, per_rest, inward, plateau, memory, outward = (hy.par[i] for i in range(8))
    opening, slow, fast, v_crit, v_sldn, charging, pump, middle, top = (hy.par[i] for i in range(8, 17))
    s = 4.0 * v * (1.0 - v)
    psi = inward + (s - s0) * (
        (1.0 - middle) * inward * per_s0 + middle * per_rest * (plateau + memory * hy.exp(-c))
    )
    dv = v * (h * psi - outward) + stimulus
    closed = 1.0 - middle - top
    dh = closed * opening - h * (closed * opening + middle * slow + top * (fast - (fast - slow) * per_s0 * s))
    system = [(v, dv), (h, dh), (c, hy.par[CHARGING] * charging * dv - pump * c)]

    crossings: list[list[float]] = [[] for _ in range(width)]
    event, rising = hy.t_event if width == 1 else hy.t_event_batch, hy.event_direction.positive
    events = [
        event(v - v_crit, callback=_Switch({MIDDLE: 1}, {MIDDLE: 0}, crossings)),
        event(v - v_sldn, callback=_Switch({MIDDLE: 0, TOP: 1}, {MIDDLE: 1, TOP: 0})),
        event(v - 0.3, callback=_Switch({CHARGING: 1}, {}), direction=rising),
        event(v - 0.5, callback=_Switch({CHARGING: 0}, {}), direction=rising),
    ]
    make, shape = (hy.taylor_adaptive, 3) if width == 1 else (hy.taylor_adaptive_batch, (3, width))
    return make(system, np.zeros(shape), tol=tolerance, t_events=events, fast_math=True), crossings


def prepare(problems: list[Problem], tolerance: float, beats: int, batch: bool = False) -> Run:
    width = hy.recommended_simd_size() if batch else 1
    solver, crossings = _solver(tolerance, width)
    groups = [problems[first : first + width] for first in range(0, len(problems), width)]
    return lambda: np.concatenate([_pace(solver, crossings, group, beats) for group in groups])


def _pace(solver: Any, crossings: list[list[float]], group: list[Problem], beats: int) -> list[np.ndarray]:
    def lanes(values: list[Any]) -> Any:
        return values[0] if len(values) == 1 else np.array(values).T.copy()

    solver.state[:] = lanes([problem.state for problem in group])
    solver.pars[:] = lanes([[*constants(problem.cell), 0, 0, 0] for problem in group])
    solver.reset_cooldowns()
    stimulus = lanes([problem.cell.v_stim / problem.cell.t_stim for problem in group])
    pulse = lanes([problem.cell.t_stim for problem in group])
    rest = lanes([problem.bcl - problem.cell.t_stim for problem in group])
    for times in crossings:
        times.clear()
    for _ in range(beats):
        solver.pars[STIMULUS] = stimulus
        solver.propagate_for(pulse)
        solver.pars[STIMULUS] = 0.0
        solver.propagate_for(rest)
    return [np.diff(times)[::2] if len(times) == 2 * beats else np.full(beats, np.nan) for times in crossings]
