"""Least squares with no starting values."""

import math
import operator
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize import nnls

from ionic.base.arrays import Floats
from mapping.fitting.descent import Solution, descend, solution_at
from mapping.fitting.forms import Form
from mapping.fitting.observations import Observations
from mapping.fitting.problem import Problem

SCOUTING, POLISHING, SETTLING = 20, 200, 1000  # evaluations
_DRAWS_A_PARAMETER, _SEED = 40, 0
# A map that is steeper than this magnifies its own errors, and may have to lean on the measured DI instead.
_STEEPEST = 0.9
_EASING = (0.75, 0.5, 0.25, 0.1, 0.0)  # powers of the feedback, on its way to 1
_FEW_BEATS, _MORE_EFFORT = 300, 4
_SQUARES = operator.attrgetter("squares")


def best_fit(
    form: Form, rows: Observations, fixed: Mapping[str, float], guesses: Sequence[Mapping[str, float]] = ()
) -> Solution:
    """Descend from `guesses` and from the best of many draws, on measured DIs. Then let the map run free."""
    problem = Problem(form, rows, fixed)
    drawn = _draws(problem)
    # Few beats leave more local minima, and make a descent cheap.
    effort = _MORE_EFFORT if len(problem.apd) < _FEW_BEATS else 1
    scouts = [problem.unknowns(guess, 0.5) for guess in guesses]
    scouts += drawn[: effort * (len(form.usual) - len(form.linear) + 1)] or [problem.low]
    scouted = sorted((descend(solution_at(problem, x), SCOUTING) for x in scouts), key=_SQUARES)
    best = lowest([descend(found, SCOUTING) for found in scouted[:effort]])
    if rows.runs and best.squares < math.inf:
        cautious = _STEEPEST / np.fmax(np.abs(problem.paced(best.x).slope), _STEEPEST)
        paced = [descend(solution_at(Problem(form, rows, fixed, cautious), best.x), SCOUTING)]
        if cautious.min() < 1:
            free = Problem(form, rows, fixed, 1.0)
            start = lowest([solution_at(free, x) for x in (paced[0].x, *drawn)])
            paced += [descend(own, POLISHING) for own in (start, _eased(paced[0], cautious))]
        best = lowest(paced) if lowest(paced).squares < math.inf else best
    return descend(best, POLISHING)


def _eased(start: Solution, feedback: Floats) -> Solution:
    """Let a steep map run free by degrees. All at once, it may lose the pacing before it can adapt."""
    form, rows, fixed = start.problem.form, start.problem.rows, start.problem.fixed
    for power in _EASING:
        found = descend(solution_at(Problem(form, rows, fixed, feedback**power), start.x), SCOUTING)
        start = found if found.squares < math.inf else start
    return start


def lowest(solutions: Sequence[Solution]) -> Solution:
    return min(solutions, key=_SQUARES)


def _draws(problem: Problem) -> list[Floats]:
    """Draw the nonlinear parameters from their usual ranges, solve for the linear ones, and sort by fit."""
    form = problem.form
    drawn = [name for name in problem.names if name not in form.linear]
    low, high = np.log([form.usual[name] for name in drawn]).reshape(-1, 2).T
    random = np.random.default_rng(_SEED)
    units = dict(zip(form.linear, np.eye(len(form.linear))[:, :, None], strict=True))
    # From a size of 0, which is far away on a logarithmic scale, there would be no way back.
    least = [form.usual[name][0] / 10 for name in form.linear]
    scored = []
    for draw in range(max(_DRAWS_A_PARAMETER * len(drawn), 2)):
        values = {**problem.fixed, **dict(zip(drawn, np.exp(random.uniform(low, high)), strict=True))}
        starts = np.full(problem.starts, draw % 2)  # from rest, or from the steady state
        terms = problem.curve(values | units, problem.memory(values, starts)).apd(problem.di)
        if np.isfinite(terms).all():  # else G is undefined at some beat
            sizes, misfit = nnls(terms.T, problem.apd)
            linear = dict(zip(form.linear, np.maximum(sizes, least), strict=True))
            scored.append((misfit, problem.unknowns(linear | values, starts)))
    return [x for _, x in sorted(scored, key=lambda pair: pair[0])]
