"""From the errors on a ladder's rungs to its order and coefficient, and whether they are as predicted."""

import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.arrays import Floats

ORDER_TOLERANCE = 0.05
COEFFICIENT_TOLERANCE = 0.02  # relative
CORRECTED_ORDER = 1.2  # the least that the corrected map must show
RATES_UNITS = {"coefficient": "ms", "predicted_coefficient": "ms"}
# Errors below these, in ms, are too close to the accuracy of the orbits to be measured.
_ODE_FLOOR, _MAP_FLOOR = 1e-5, 1e-7
_TOO_SMALL = "the error is too small to measure"


class Outcome(StrEnum):
    """How a check ended. The words are stored in files and never change."""

    PASSED = "passed"
    FAILED = "failed"
    NOT_APPLICABLE = "not applicable"
    MISSED = "missed"  # a target that depends on the machine, and so fails no validation


class Rungs(NamedTuple):
    """Errors by falling delta. Their leading term is `factor` times `logarithm`."""

    delta: Floats
    error: Floats
    factor: Floats
    logarithm: Floats
    excuse: NDArray[np.object_]  # why the prediction does not hold on a rung; "" where it does

    @classmethod
    def plain(cls, delta: Floats, error: Floats, predicted: Floats) -> "Rungs":
        return cls(delta, error, predicted, np.ones(len(delta)), np.full(len(delta), "", object))

    @property
    def predicted(self) -> Floats:
        return self.factor * self.logarithm

    def excused(self, where: NDArray[np.bool_], why: str) -> "Rungs":
        return self._replace(excuse=np.where(where, why, self.excuse))

    def take(self, rows: slice | NDArray[np.intp]) -> "Rungs":
        return Rungs._make(column[rows] for column in self)


class Rate(NamedTuple):
    order: float
    predicted_order: float
    coefficient: float
    predicted_coefficient: float
    outcome: str
    note: str


def judge(ladder: str, shape: str, rungs: Rungs) -> Rate:
    """Hold the last rungs of one ladder against its prediction."""
    if ladder == "corrected":
        return _judge_corrected(rungs)
    of_the_ode = ladder in ("fast", "joint")
    power = 2 / 3 if of_the_ode and shape == "parabola" else 1.0
    needed = 3 if power < 1 else 2
    if rungs.excuse[-1]:
        return _unmeasured(power, Outcome.NOT_APPLICABLE, rungs.excuse[-1])
    too_small = np.abs(rungs.predicted) < (_ODE_FLOOR if of_the_ode else _MAP_FLOOR)
    last = rungs.take(np.flatnonzero(~too_small)[-needed:])
    # The first rung is the cell itself, which need not be near any limit.
    if (~too_small[1:]).sum() < needed:
        return _unmeasured(power, Outcome.NOT_APPLICABLE, _TOO_SMALL)
    if not np.isfinite(last.error + last.predicted).all():
        if excuse := last.excuse[np.argmin(np.isfinite(last.error))]:
            return _unmeasured(power, Outcome.NOT_APPLICABLE, excuse)
        return _unmeasured(power, Outcome.FAILED, "no 1:1 orbit was found on a rung that should have one")

    order = local_order(last.delta, last.error / last.logarithm)
    coefficient = _leading_coefficient(last, power, of_the_ode)
    predicted = float(last.factor[-1] / last.delta[-1] ** power)
    if not abs(order - power) <= ORDER_TOLERANCE:
        note = f"{last.error[-1]:+.3g} ms is left where {last.predicted[-1]:+.3g} ms is predicted"
    elif not abs(coefficient / predicted - 1) <= COEFFICIENT_TOLERANCE:
        note = f"the coefficient is {coefficient / predicted:.3f} times the predicted one"
    else:
        note = ""
    return Rate(
        order, power, coefficient, predicted, (Outcome.FAILED if note else Outcome.PASSED).value, note
    )


def local_order(delta: Floats, error: Floats) -> float:
    """The slope of ln |error| against ln delta between the last two rungs."""
    with np.errstate(all="ignore"):
        return float(np.log(abs(error[-2] / error[-1])) / np.log(delta[-2] / delta[-1]))


def _leading_coefficient(last: Rungs, power: float, of_the_ode: bool) -> float:
    """Richardson extrapolation, which assumes the form of the expansion and none of its constants."""
    x = last.delta / last.delta[-1]
    terms = [x * -np.log(last.delta), x] if of_the_ode else [x, x**2]
    if power < 1:
        terms.insert(0, x**power)
    return float(np.linalg.solve(np.column_stack(terms), last.error)[0] / last.delta[-1] ** power)


def _judge_corrected(rungs: Rungs) -> Rate:
    if rungs.excuse[-1]:
        return _unmeasured(CORRECTED_ORDER, Outcome.NOT_APPLICABLE, rungs.excuse[-1])
    if np.isnan(rungs.error[-1]):
        return _unmeasured(CORRECTED_ORDER, Outcome.FAILED, "no 1:1 orbit was found on the last rung")
    last = rungs.take(np.flatnonzero(np.abs(rungs.error) > _ODE_FLOOR)[-3:])
    if len(last.delta) < 2:
        return _unmeasured(CORRECTED_ORDER, Outcome.NOT_APPLICABLE, _TOO_SMALL)
    # Near a change of sign a rung's error is small by chance, so take the steeper of two slopes.
    order = max(local_order(last.delta[[i, -1]], last.error[[i, -1]]) for i in range(len(last.delta) - 1))
    note = "" if order > CORRECTED_ORDER else f"the order is not above {CORRECTED_ORDER}"
    outcome = Outcome.FAILED if note else Outcome.PASSED
    return Rate(order, CORRECTED_ORDER, math.nan, math.nan, outcome.value, note)


def _unmeasured(power: float, outcome: Outcome, note: str) -> Rate:
    return Rate(math.nan, power, math.nan, math.nan, outcome.value, note)
