"""The slow approach to a steady state, as one exponential."""

import math
from typing import NamedTuple

import numpy as np

from ionic.arrays import Floats

# A step in BCL sets off an alternation. The fit starts once that is below this many ms, or lost in noise.
_SETTLED = 0.05
_LEAST_POINTS = 6
# Time constants are sought from this many beats up to this many times the length of the transient.
_SHORTEST, _LONGEST = 1.0, 20.0
_GRID, _ZOOMS = 41, 4
# A transient must stand out: by this many ms, and this many times the scatter about the fit.
_LEAST_CHANGE, _LEAST_CONTRAST = 0.01, 4.0


class Transient(NamedTuple):
    """APD = limit + const exp(-t/tau), in ms. Both are NaN where the beats show no such approach."""

    tau: float
    limit: float


NO_TRANSIENT = Transient(math.nan, math.nan)


def fit_transient(apd: Floats, bcl: float) -> Transient:
    """Least squares on consecutive beats after a step to `bcl`. Missing APDs are left out."""
    apd = apd[_settling_beats(apd) :]
    smooth = (apd[:-2] + 2 * apd[1:-1] + apd[2:]) / 4  # which cancels what alternation is left
    beat = np.flatnonzero(np.isfinite(smooth))
    if len(beat) < _LEAST_POINTS:
        return NO_TRANSIENT
    smooth, beat = smooth[beat], beat - beat[0]
    shortest, longest = _SHORTEST, _LONGEST * beat[-1]
    for zoom in range(_ZOOMS):
        # For a given time constant the other two unknowns are linear, so only it is searched for.
        trials = np.geomspace(shortest, longest, _GRID)
        decay = np.exp(-beat / trials[:, None])
        centred = decay - decay.mean(axis=1, keepdims=True)
        size = centred @ (smooth - smooth.mean()) / (centred**2).sum(axis=1)
        scatter = (smooth - size[:, None] * centred).std(axis=1)
        best = int(scatter.argmin())
        if zoom == 0 and best in (0, _GRID - 1):
            return NO_TRANSIENT
        shortest, longest = trials[max(best - 1, 0)], trials[min(best + 1, _GRID - 1)]
    change = abs(size[best]) * (1 - decay[best, -1])
    if change < max(_LEAST_CHANGE, _LEAST_CONTRAST * scatter[best]):
        return NO_TRANSIENT
    return Transient(float(trials[best] * bcl), float(smooth.mean() - size[best] * decay[best].mean()))


def _settling_beats(apd: Floats) -> int:
    """How many of the first beats alternate. It is at least one, and at most half of them."""
    swing = np.nan_to_num(np.abs(np.diff(apd[1:], 4))) / 8
    if not swing.size:
        return 1
    calm = swing <= max(_SETTLED, 2 * np.median(swing[len(swing) // 2 :]))
    return min(1 + int(calm.argmax()), len(apd) // 2)
