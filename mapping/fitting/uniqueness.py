"""How well the data fix the parameters: profiles, intervals, and the directions in which a fit is sloppy."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ionic.base.arrays import Floats
from mapping.fitting.descent import Chart, Solution, descend, solution_at
from mapping.fitting.forms import PAPER
from mapping.fitting.search import POLISHING, lowest

LEVEL = 0.95
# A parameter is determined if its interval spans less than this factor.
WIDEST = 10.0
# An interval that reaches this factor beyond the parameter's usual range is open on that side.
_REACH = 100.0
_FIRST_STRIDE, _LONGEST_STRIDE = 0.7, 2.0  # in the logarithm
_STRIDES, _SHORT_STRIDES, _EVALUATIONS = 16, 4, 40
_NEAR_ENOUGH = (0.95, 1.1)  # of the critical value, for the rest to be interpolated
_NARROW_COMBINATION = 2.0  # the widest interval, as a factor, of a product that is worth naming
_NOTABLE_GAIN = 0.1  # in the sum of squares, over the variance
_NOTABLE_DRAG = 0.005  # how far an end moves with a limit of the search, both in logarithms
_AT_A_LIMIT = 0.05
_NOTABLE_SHARE = 0.2  # of a unit eigenvector


class Intervals(NamedTuple):
    """`ends` has a row (low, high) for each parameter, with 0 and inf for an open side."""

    best: Solution
    ends: Floats

    @property
    def undetermined(self) -> list[str]:
        wide = ~(self.ends[:, 1] < WIDEST * self.ends[:, 0])
        return list(itertools.compress(self.best.problem.names, wide))


def critical(freedom: int) -> float:
    """How many standard errors an interval reaches to each side."""
    return float(stdtrit(freedom, (1 + LEVEL) / 2))


def covariance(jacobian: Floats, variance: float) -> Floats:
    """Of the unknowns, were the problem linear. It is large but finite where the data say nothing."""
    _, singular, directions = np.linalg.svd(np.linalg.qr(jacobian, mode="r"))
    stiffness = np.r_[singular, np.zeros(len(directions) - len(singular))] ** 2 / variance
    return directions.T / (stiffness + 1e-6) @ directions


def profile_intervals(best: Solution, restarts: int = 2) -> Intervals:
    """The values of each parameter at which, with the others refitted, a t test does not reject the fit."""
    spread = covariance(best.jacobian, best.variance)
    ends = np.empty((len(best.problem.names), 2))
    for index, side in np.ndindex(ends.shape):
        ends[index, side], deepest = _end(best, spread, index, 2 * side - 1)
        if restarts and deepest.squares < best.squares - _NOTABLE_GAIN * best.variance:
            return profile_intervals(descend(deepest, POLISHING), restarts - 1)
    names = best.problem.names
    # A G that may go on recovering for ever has no known top. Where it is flat, no descent would find that.
    if {"a_max", "tau_open", "alpha"} <= set(names) and ends[names.index("tau_open"), 1] == math.inf:
        ends[names.index("a_max"), 1] = math.inf
    return Intervals(best, np.exp(ends))


def _end(best: Solution, spread: Floats, index: int, sign: int) -> tuple[float, Solution]:
    """Follow the valley to one side until it has risen enough. Also the lowest point met on the way."""
    problem, goal = best.problem, critical(best.freedom)
    edge = math.log(problem.form.usual[problem.names[index]][sign > 0] * _REACH**sign)
    stride = min(goal * math.sqrt(spread[index, index]), _FIRST_STRIDE)
    behind = best.x - 1e-6 * sign * stride * spread[index] / spread[index, index]
    inner, height, deepest, end = best, 0.0, best, sign * math.inf
    for _ in range(_STRIDES):
        if sign * (inner.x[index] - edge) >= 0 and inner is not best:
            return sign * math.inf, deepest
        trial = _moved(inner, behind, index, sign * stride)
        deepest = lowest([deepest, trial])
        reached = math.sqrt(max(trial.squares - best.squares, 0) / best.variance)
        needed = (goal - height) / (reached - height) if reached > height else math.inf  # in strides
        if _NEAR_ENOUGH[0] < reached / goal < _NEAR_ENOUGH[1]:
            return inner.x[index] + sign * (math.inf if _walled(trial, index) else stride * needed), deepest
        if reached > goal:  # too far, or the descent lost the valley
            end = trial.x[index]
            stride *= max(needed, 0.25)
        else:
            behind, inner, height = inner.x, trial, reached
            stride = min(stride * min(needed - 1, 2), _LONGEST_STRIDE)
            end = end if sign * (end - inner.x[index]) > 0 else sign * math.inf
    return end, deepest


def _walled(found: Solution, held: int) -> bool:
    """Whether the limits of the search, and not the data, keep the unknown `held` from going further."""
    problem, index = found.problem, np.arange(len(found.x))
    at_a_limit = (np.minimum(found.x - problem.low, problem.high - found.x) < _AT_A_LIMIT) & (index != held)
    residuals, free = problem.triangle(found.x)[:, 0], found.jacobian[:, ~at_a_limit & (index != held)]
    # What the free unknowns could still take up is the descent's error, and no force.
    rest = residuals - free @ covariance(free, found.variance) @ free.T @ residuals / found.variance
    force = np.abs(rest @ found.jacobian)
    return bool((force[at_a_limit & (index < len(problem.names))] > _NOTABLE_DRAG * force[held]).any())


def _moved(start: Solution, behind: Floats, index: int, stride: float) -> Solution:
    """The best fit with unknown `index` moved by `stride`, sought ahead on the line from `behind`."""
    problem, chart = start.problem, Chart(start, index)
    here = chart.y(start.x)
    alone = stride * (np.arange(len(here)) == index)
    along = stride * (here - chart.y(behind)) / (start.x[index] - behind[index])
    trials = [chart.x(here + step).clip(problem.low, problem.high) for step in (alone, along)]
    return descend(lowest([solution_at(problem, x) for x in trials]), _EVALUATIONS, held=index)


def rms_along(best: Solution, name: str, values: Floats) -> Floats:
    """The least RMS residual with the parameter `name` at each of the rising `values`."""
    index = best.problem.names.index(name)
    rms = np.full(len(values), math.nan)
    above = np.log(values) > best.x[index]
    for rows in (np.flatnonzero(above), np.flatnonzero(~above)[::-1]):
        last, behind = best, best.x
        for row in rows:
            last, behind = _walked(last, behind, index, math.log(values[row]) - last.x[index])
            if last.squares == math.inf:
                break
            rms[row] = last.rms
    return rms


def _walked(start: Solution, behind: Floats, index: int, distance: float) -> tuple[Solution, Floats]:
    """`_moved`, and the point before. A steep map may lose the pacing in one stride, but not in several."""
    for strides in (1, _SHORT_STRIDES):
        found, before = start, behind
        for _ in range(strides):
            if found.squares < math.inf:
                found, before = _moved(found, before, index, distance / strides), found.x
        if found.squares < math.inf:
            break
    return found, before


def combinations(found: Intervals, values: dict[str, float]) -> dict[str, float]:
    """The products and ratios that are determined although their two factors are not."""
    best, names = found.best, found.best.problem.names
    spread = covariance(best.jacobian, best.variance)
    known = {}
    for first, second in itertools.combinations(found.undetermined, 2):
        i, j = names.index(first), names.index(second)
        for power, symbol in ((1, "*"), (-1, "/")):
            error = math.sqrt(abs(spread[i, i] + spread[j, j] + 2 * power * spread[i, j]))
            if 2 * critical(best.freedom) * error < math.log(_NARROW_COMBINATION):
                known[f"{first} {symbol} {second}"] = values[first] * values[second] ** power
    return known


def eigen_rows(fit: str, names: Sequence[str], jacobian: Floats, count: int) -> list[dict[str, Any]]:
    """The Gauss-Newton Hessian of the mean of `count` squared residuals, in the parameters' logarithms.

    Columns of `jacobian` beyond `names` are unknowns of no interest, and are refitted along each direction.
    """
    others = jacobian.shape[1] - len(names)
    triangle = np.linalg.qr(np.roll(jacobian, others, axis=1)).R[others:, others:]
    _, singular, directions = np.linalg.svd(triangle)
    rows = []
    for size, direction in zip(singular, directions, strict=False):
        order = np.argsort(-np.abs(direction))
        direction = direction * np.sign(direction[order[0]])
        words = [f"{names[n]} {direction[n]:+.2f}" for n in order if abs(direction[n]) > _NOTABLE_SHARE]
        row = {"fit": fit, "eigenvalue": 2 * size**2 / count, "direction": ", ".join(words)}
        shares = dict.fromkeys(PAPER.usual, math.nan) | dict(zip(names, direction.tolist(), strict=True))
        rows.append(row | {f"log_{name}": share for name, share in shares.items()})
    return rows
