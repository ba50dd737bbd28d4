"""The solver's loop: a step in all lanes, then a scalar pass over the few that met an event."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ionic.arrays import Floats, Records
from ionic.batch import Batch
from ionic.compiling import inlined, kernel
from ionic.solver.control import advance
from ionic.solver.events import Job, serve, start_cell
from ionic.solver.lanes import SAMPLE, new_workspace
from ionic.solver.simd import bits, load

NO_SAMPLES = np.empty(0, SAMPLE)
# Compiled code cannot be interrupted, so it returns to Python about every tenth of a second.
_STEPS_A_CALL = 200_000
TUNE = np.array([0.3, 0.01, 0.3, 0.1, 0.3, 0.3, 0.3, 1.0, 0.3, 1e-3, 2.5, 2.5, 0, 0, 0, 0])


def integrate(
    cells: Records,
    intervals: Floats,
    tolerance: float,
    batch: Batch,
    width: int,
    samples: Records = NO_SAMPLES,
) -> int:
    """Fill `batch` (and `samples`), `width` cells at a time. Returns how many steps the lanes took together."""
    job = Job(cells, intervals, tolerance, samples, batch)
    steps = 0
    # The two kinds of pump run apart, so that no cell's rounding depends on its neighbours.
    for nonlinear, chosen in ((None, cells["pump_power"] == 1), (True, cells["pump_power"] != 1)):
        members = np.flatnonzero(chosen)
        if len(members):
            workspace = new_workspace(width)
            workspace[0]["tune"] = TUNE
            while taken := work(job, members, *workspace, nonlinear):
                steps += taken
                if taken < _STEPS_A_CALL:
                    break
    return steps


@kernel
def work(
    job: Job, members: Records, memory: Records, runs: Records, regions: Records, nonlinear: bool | None
) -> int:
    """Go on from where the last call stopped. Returns the number of steps taken."""
    lanes = memory[0]
    waiting = bits(load(lanes.busy) <= 0.0)
    for steps in range(_STEPS_A_CALL):
        while waiting:
            lane = trailing_zeros(waiting)
            waiting &= waiting - 1
            run = runs[lane]
            while lanes.busy[lane] or _refill(job, members, lanes, lane, run, regions[lane]):
                if serve(job, lanes, lane, run, regions[lane]):
                    break
        if bits(load(lanes.busy) > 0.0) == 0:
            return steps
        if steps == _STEPS_A_CALL - 1:
            break
        waiting = advance(lanes, job.tolerance, nonlinear)
    return _STEPS_A_CALL


@inlined
def _refill(job: Job, members: Records, lanes: Records, lane: int, run: Records, regions: Records) -> bool:
    if lanes.next_member == len(members):
        return False
    run.member = members[lanes.next_member]
    lanes.next_member += 1
    start_cell(job, lanes, lane, run, regions)
    return True
