"""What a spec can ask to have measured at each point, beside its beats or orbits."""

import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import SimulationError
from ionic.core.population import Population
from ionic.core.status import Status
from ionic.periodic.bifurcations import find_thresholds
from ionic.periodic.orbits import Orbits
from mapping.protocols.slopes import measured_slopes

SLOPES, THRESHOLDS, COST = MEASURES = ("slopes", "thresholds", "cost")
Arrays = dict[str, NDArray[Any]]
# Enough copies of a point to fill the lanes, and more until the calls from Python hardly count.
_COPIES, _MOST_COPIES, _TIMED_STIMULI, _LEAST_SECONDS = 16, 65_536, 8, 2e-3


def slopes(population: Population, bcl: Floats, orbits: Orbits) -> Arrays:
    """S12 and S_dyn on each 1:1 orbit. A member whose run fails at an S2 has neither."""
    try:
        found = measured_slopes(population.precise(), bcl, orbits)
    except SimulationError:
        if len(bcl) == 1:
            return {"s12": np.full(1, np.nan), "s_dyn": np.full(1, np.nan)}
        one, other = (
            slopes(population.take(rows), bcl[rows], Orbits._make(array[rows] for array in orbits))
            for rows in np.array_split(np.arange(len(bcl)), 2)
        )
        return {name: np.r_[one[name], other[name]] for name in one}
    return {"s12": found.s12, "s_dyn": found.s_dyn}


def thresholds(population: Population) -> Arrays:
    """Where 1:1 is lost as pacing quickens. Points that differ only in their BCL share one search."""
    _, first, place = np.unique(_comparable(population), return_index=True, return_inverse=True)
    found = find_thresholds(population.precise().take(first))
    return {
        "loss_bcl": np.fmax(found.alternans, found.block)[place],
        "alternans_bcl": found.alternans[place],
        "block_bcl": found.block[place],
        "threshold_status": found.status[place],
    }


def _comparable(population: Population) -> NDArray[np.object_]:
    """Each member's parameters as one value that can be compared."""
    return np.array([repr(values) for values in population.records.tolist()], object)


def cost(population: Population, bcl: Floats, states: Floats) -> Arrays:
    """The microseconds of one core that a stimulus takes at each point, going on from its state."""
    spent, copies = np.full(len(bcl), np.nan), _COPIES
    for row in np.flatnonzero(~np.isnan(states).any(axis=1)):
        while True:
            members, began = population.take(np.full(copies, row)), time.thread_time()
            batch = members.run(np.full(_TIMED_STIMULI, bcl[row]), states[row])
            seconds = time.thread_time() - began
            if seconds >= _LEAST_SECONDS or copies >= _MOST_COPIES:
                break
            copies *= 2
        if batch.status[0] == Status.OK:
            spent[row] = 1e6 * seconds / (copies * _TIMED_STIMULI)
        if seconds > 3 * _LEAST_SECONDS:
            copies = max(copies // 2, _COPIES)
    return {"cost": spent}
