"""Whether pacing will reach a stable cycle from where it is now, while the slow memory is still drifting."""

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.core.population import Population

# The way is tried at so many states, for so many cycles at each. The first cycle settles the fast variables.
_STATIONS, _CYCLES = 12, 5
# APDs along a smooth way have fourth differences, over 16, below this many resolutions.
_ROUGHNESS = 2


def way_is_clear(
    population: Population,
    bcl: Floats,
    flags: NDArray[np.int8],
    start: Floats,
    end: Floats,
    resolution: float,
    *,
    smooth: bool = True,
) -> NDArray[np.bool_]:
    """Whether the pattern of `flags` (n, m) lasts all the way from the states `start` to the states `end`.

    The memory moves about along the line between them. At each station on it, pacing must keep the pattern
    and damp any alternation. If `smooth`, the APDs must also change smoothly from station to station, for a
    jump can hide a stretch where the pattern fails.
    """
    n, period = flags.shape
    every = np.arange(n).repeat(_STATIONS)
    states = start[every] + np.tile(np.linspace(0, 1, _STATIONS), n)[:, None] * (end - start)[every]
    batch = population.take(every).run(bcl[every, None].repeat(_CYCLES * period, axis=1), states)
    shape = n, _STATIONS, _CYCLES, period
    clear = (batch.flag.reshape(shape) == flags[:, None, None]).all(axis=(1, 2, 3))
    apd = np.nan_to_num(batch.apd).reshape(shape)[:, :, 1:]
    swing = np.abs(np.diff(apd, 2, axis=2)).max(axis=3) / 4
    clear &= (swing[..., -1] <= np.maximum(swing[..., 0], resolution)).all(axis=1)
    if smooth:
        clear &= np.abs(np.diff(apd[:, :, -1], 4, axis=1)).max(axis=(1, 2)) / 16 < _ROUGHNESS * resolution
    return clear
