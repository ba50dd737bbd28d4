"""The slow approach to a steady state, as one exponential."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from ionic.base.arrays import Floats

# A step in BCL sets off an alternation. The fit starts once that is below this many ms, or lost in noise.
_SETTLED = 0.2
_LEAST_POINTS = 6
# Time constants are sought from this many beats up to this many times the length of the transient.
_SHORTEST, _LONGEST = 1.0, 20.0
_GRID = 41
# A transient must stand out: by this many ms, and this many times the scatter about the fit.
_LEAST_CHANGE, _LEAST_CONTRAST = 0.01, 4.0


class Transient(NamedTuple):
    """APD = limit + const exp(-t/tau), in ms. Both are NaN where the beats show no such approach."""

    tau: float
    limit: float


NO_TRANSIENT = Transient(math.nan, math.nan)


def fit_transient(apd: Floats, bcl: float) -> Transient:
    """Least squares on consecutive beats after a step to `bcl`. Missing APDs are left out."""
    calm = _first_calm_beat(apd)
    apd = apd[calm or len(apd) // 2 :]
    smooth = _smoothed(apd)
    beat = np.flatnonzero(np.isfinite(smooth))
    if len(beat) < _LEAST_POINTS:
        return NO_TRANSIENT
    # An alternation that lasts shifts the mean APD by a multiple of its square, which is fitted too.
    others = np.column_stack([np.ones(len(beat)), (apd[1:-1] - smooth)[beat] ** 2])[:, : 1 if calm else 2]
    solve = np.linalg.pinv(others)
    smooth, beat = smooth[beat], beat - beat[0]
    rest = smooth - others @ (solve @ smooth)

    def fitted(log_tau: float) -> tuple[float, float, Floats]:
        """The scatter, size and shape of a decay. Given its time constant, the other unknowns are linear."""
        decay = np.exp(-beat / math.exp(log_tau))
        own = decay - others @ (solve @ decay)
        size = own @ rest / (own @ own)
        return (rest - size * own).std(), size, decay

    trials = np.log(np.geomspace(_SHORTEST, _LONGEST * beat[-1], _GRID))
    best = int(np.argmin([fitted(trial)[0] for trial in trials]))
    if best in (0, _GRID - 1):
        return NO_TRANSIENT
    log_tau = minimize_scalar(lambda trial: fitted(trial)[0] ** 2, bounds=trials[[best - 1, best + 1]]).x
    scatter, size, decay = fitted(log_tau)
    change = abs(size) * (1 - decay[-1])
    # Nor does it count if it is small beside a lasting alternation, whose own decay could mimic it.
    swing = np.sqrt(others[:, 1:].max(initial=0))
    if change < max(_LEAST_CHANGE, _LEAST_CONTRAST * scatter, swing / _LEAST_CONTRAST):
        return NO_TRANSIENT
    return Transient(float(math.exp(log_tau) * bcl), float(solve[0] @ (smooth - size * decay)))


def _smoothed(apd: Floats) -> Floats:
    """A 1-2-1 filter, which cancels alternation and keeps an exponential's rate."""
    return (apd[:-2] + 2 * apd[1:-1] + apd[2:]) / 4


def _first_calm_beat(apd: Floats) -> int | None:
    """Where the alternation has died out, after the first beat and within the first half."""
    swing, noise = np.abs(np.diff(apd[1:], 4)) / 8, np.abs(np.diff(_smoothed(apd), 4))
    noise = noise[np.isfinite(noise)]  # for independent errors, about as large as the swing that they cause
    if not noise.size:
        return 1
    calm = np.flatnonzero(swing[: len(apd) // 2] <= max(_SETTLED, 2 * np.median(noise)))
    return 1 + int(calm[0]) if calm.size else None
