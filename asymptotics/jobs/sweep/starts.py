"""The state that each point of a sweep starts from. It depends on that point alone."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats, Records
from ionic.core.population import Population
from ionic.core.schedule import MAX_INTERVAL
from ionic.core.status import Status
from ionic.models.many import pace_records
from ionic.models.model import Model
from ionic.periodic.orbits import Orbits

REST, ORBIT, DOWNSWEEP = "rest", "orbit", "downsweep"
STARTS = {REST: "from rest", ORBIT: "from the 1:1 orbit", DOWNSWEEP: "after a downsweep"}
# One interval that is longer by this fraction lets a model leave an unstable orbit, as any real one would.
_NUDGE = 1e-3
# A downsweep begins at this many times the APD from rest. Its steps shrink, so that memory catches up.
_SLOWEST, _STEPS, _STIMULI_A_STEP = 3.0, 40, 25
_LONG_ENOUGH = 1e6  # ms, for a beat to end in
_MEMBERS_AT_ONCE = 256


class Start(NamedTuple):
    states: Floats  # (n, state): rest, where the start that was asked for failed
    status: NDArray[np.int8]  # (n,): a Status


def at_rest(model: Model, size: int) -> Start:
    return Start(np.tile(np.array(model.rest, float), (size, 1)), np.full(size, Status.OK, np.int8))


def on_orbits(model: Model, records: Records, bcl: Floats, orbits: Orbits) -> Start:
    start, found = at_rest(model, len(bcl)), orbits.status == Status.OK
    start.states[found], start.status[:] = orbits.state[found], orbits.status
    rows = np.flatnonzero(found & ~orbits.stable)
    longer = np.minimum((1 + _NUDGE) * bcl[rows, None], MAX_INTERVAL)
    nudged = Population(model, records[rows]).precise().run(longer, start.states[rows])
    ran = nudged.status == Status.OK
    start.states[rows[ran]], start.status[rows] = nudged.states[ran, -1], nudged.status
    return start


def after_downsweep(model: Model, records: Records, bcl: Floats) -> Start:
    start = at_rest(model, len(bcl))
    rested = Population(model, records).run([_LONG_ENOUGH]).apd[:, 0]
    ratio = np.fmax(_SLOWEST * rested / bcl, 1.0)
    left = np.linspace(1, 0, _STEPS).repeat(_STIMULI_A_STEP) ** 3
    for first in range(0, len(bcl), _MEMBERS_AT_ONCE):
        rows = np.arange(first, min(first + _MEMBERS_AT_ONCE, len(bcl)))
        batch = pace_records(model, records[rows], bcl[rows, None] * ratio[rows, None] ** left)
        ran = np.isin(batch.status, (Status.OK, Status.INACCURATE))
        start.states[rows[ran]], start.status[rows] = batch.states[ran, -1], batch.status
    return start
