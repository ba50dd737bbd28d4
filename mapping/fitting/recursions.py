"""The two loops of a fit that must go beat by beat, and the shapes of restitution that they know."""

import math
from typing import NamedTuple

import numpy as np

from ionic.base.arrays import Floats, Real
from ionic.numerics.compiling import inlined, kernel

LOGARITHM, EXPONENTIAL, SIGMOID = range(3)
_NEWTON_STEPS, _CONVERGED = 50, 1e-6  # ms


class Curve(NamedTuple):
    """APD = base + scale f(x) with x = alpha exp(-DI/tau). By `shape`, f is ln(1 - x), -x or 1/(1 + x)."""

    base: Real  # one for each beat, or for all
    scale: Real
    shape: int
    alpha: float
    tau: float

    def apd(self, di: Floats) -> Floats:
        return self.base + self.scale * _recovery(self.shape, self.alpha * np.exp(-di / self.tau))[0]


class Paced(NamedTuple):
    """For each beat: the measured less the predicted APD, the DI that it was predicted from, and dAPD/dDI."""

    residual: Floats
    di: Floats
    slope: Floats


def pace(curve: Curve, apd: Floats, di: Floats, feedback: Floats, steady: Floats) -> Paced:
    """Predict each beat from its DI plus `feedback` times the last residual, or its own if it is `steady`."""
    paced = Paced(*np.empty((3, len(apd))))
    excess, scale = apd - curve.base, np.full(len(apd), curve.scale)
    _pace(curve.shape, float(curve.alpha), float(curve.tau), excess, scale, di, feedback, steady, *paced)
    return paced


@inlined
def _recovery(shape: int, x: Real) -> tuple[Real, Real]:
    """f(x) and -x f'(x)."""
    if shape == LOGARITHM:
        return np.log(1 - x), x / (1 - x)
    return (-x, x) if shape == EXPONENTIAL else (1 / (1 + x), x / (1 + x) ** 2)


@kernel
def _pace(
    shape: int,
    alpha: float,
    tau: float,
    excess: Floats,
    scale: Floats,
    measured_di: Floats,
    feedback: Floats,
    steady: Floats,
    residual: Floats,
    di: Floats,
    slope: Floats,
) -> None:
    last, rate = 0.0, 1 / tau
    edge = tau * math.log(alpha) if shape == LOGARITHM else -math.inf  # of the DIs that have an APD
    for n in range(len(di)):
        di[n] = max(measured_di[n], edge + 1) if steady[n] else measured_di[n] + feedback[n] * last
        for _ in range(_NEWTON_STEPS):
            value, steepness = _recovery(shape, alpha * math.exp(-di[n] * rate))
            last, slope[n] = excess[n] - scale[n] * value, scale[n] * rate * steepness
            if not steady[n]:
                break
            step = (measured_di[n] + last - di[n]) / (1 + slope[n])
            di[n] = max(di[n] + step, edge + (di[n] - edge) / 10) if shape == LOGARITHM else di[n] + step
            last = di[n] - measured_di[n]
            if abs(step) * (1 + slope[n]) < _CONVERGED:
                break
        residual[n] = last


@kernel
def accumulate(gain: Floats, rows: Floats) -> None:
    """Add gain[n] times element n - 1 to element n, in order, in each of `rows`."""
    for n in range(1, len(gain)):
        for row in range(len(rows)):
            rows[row, n] += gain[n] * rows[row, n - 1]
