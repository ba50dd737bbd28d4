"""From a starting point down to the nearest least squares."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import leastsq
from scipy.special import expit, log_expit, logit

from ionic.base.arrays import Floats
from mapping.fitting.problem import Problem

# No APD is taken to be known better than this many ms, not even a simulated one.
LEAST_NOISE = 1e-3
_LEAST_GAIN = 3e-3  # in the sum of squares, over the variance, that is worth another step
_LOST = 1e30  # the sum of squares where there is none


class Solution(NamedTuple):
    problem: Problem
    x: Floats
    squares: float  # the sum of the squared residuals; inf if the map cannot follow the pacing

    @property
    def values(self) -> dict[str, float]:
        return self.problem.values(self.x)

    @property
    def jacobian(self) -> Floats:
        """With the inner products of d residuals/dx, but few rows."""
        return self.problem.triangle(self.x)[:, 1:]

    @property
    def rms(self) -> float:
        return math.sqrt(self.squares / len(self.problem.apd))

    @property
    def freedom(self) -> int:
        return len(self.problem.apd) - len(self.x)

    @property
    def variance(self) -> float:
        """Of the noise in an APD."""
        return max(self.squares / max(self.freedom, 1), LEAST_NOISE**2)


def solution_at(problem: Problem, x: Floats) -> Solution:
    squares = float(np.square(problem.paced(x).residual).sum())
    return Solution(problem, x, squares if math.isfinite(squares) else math.inf)


class Chart:
    """Coordinates y near `origin` in which the valleys of G are straight, and G is defined throughout.

    They are x, with logit(alpha exp(-D/tau_open)) at the shortest DI for ln(alpha), unless that is `held`.
    """

    def __init__(self, origin: Solution, held: int | None) -> None:
        problem, names = origin.problem, origin.problem.names
        self._problem, self._di = problem, problem.paced(origin.x).di.min()
        bends = "tau_fclose" in problem.form.usual and "alpha" in names and names.index("alpha") != held
        self._alpha = [names.index("alpha")] if bends else []
        self._tau_open = [names.index("tau_open")] if "tau_open" in names else []

    def y(self, x: Floats) -> Floats:
        y = x.copy()
        y[self._alpha] = logit(np.exp(x[self._alpha] - self._recovered(x)))
        return y

    def x(self, y: Floats) -> Floats:
        x = y.copy()
        x[self._alpha] = log_expit(y[self._alpha]) + self._recovered(y)
        return x

    def dx_dy(self, y: Floats) -> Floats:
        matrix = np.eye(len(y))
        for alpha in self._alpha:
            matrix[alpha, alpha] = expit(-y[alpha])
            matrix[alpha, self._tau_open] = -self._recovered(y) * (y <= self._problem.high)[self._tau_open]
        return matrix

    def _recovered(self, x: Floats) -> float:
        inside = np.minimum(x, self._problem.high)
        return self._di / self._problem.values(inside)["tau_open"] if self._alpha else 0.0


def descend(
    start: Solution, evaluations: int, held: int | None = None, pull: tuple[Floats, Floats] | None = None
) -> Solution:
    """Levenberg-Marquardt. Unknown `held` stays, and `pull` adds the residuals weight (x - goal).

    MINPACK has a tenth of the overhead of the methods that take bounds. So beyond a limit the map stays as it
    is there, and the excess counts as a residual. It is also spared the many beats: it sees their residuals
    in a basis whose first vector lies along them, and whose next few span their derivatives.
    """
    problem, free = start.problem, np.arange(len(start.x)) != held
    if not free.any() or start.squares == math.inf:
        return start
    weight, goal = pull or np.zeros((2, len(free)))
    chart, moves = Chart(start, held), np.eye(len(free))[:, free]
    origin = chart.y(start.x)

    def located(step: Floats) -> tuple[Floats, Floats]:
        x = chart.x(origin + moves @ step)
        return x, x.clip(problem.low, problem.high)

    def residuals(step: Floats) -> Floats:
        x, inside = located(step)
        length = math.sqrt(min(solution_at(problem, inside).squares, _LOST))
        return np.concatenate([[length], 0 * free, x - inside + weight * (x - goal)])

    def jacobian(step: Floats) -> Floats:
        x, inside = located(step)
        triangle, beyond = problem.triangle(inside), x != inside
        by_x = np.vstack([triangle[:, 1:] * ~beyond * np.sign(triangle[0, 0]), np.diag(beyond + weight)])
        return by_x @ chart.dx_dy(origin + moves @ step) @ moves

    step, *_ = leastsq(
        residuals,
        np.zeros(free.sum()),
        Dfun=jacobian,
        full_output=True,
        ftol=_LEAST_GAIN / len(problem.apd),
        xtol=1e-10,
        maxfev=evaluations,
        factor=1.0,  # the first step changes no parameter by more than a factor of e
        diag=np.ones(free.sum()),
    )
    found = solution_at(problem, located(step)[1])
    return found if found.squares < math.inf else start
