"""The solver's loop: a step in all lanes, then a scalar pass over the few that met an event."""

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from ionic.base.arrays import Floats, Records
from ionic.cell.solver.events import Job, serve, start_cell
from ionic.cell.solver.lanes import SAMPLE, new_workspace
from ionic.cell.solver.stepping import advance
from ionic.core.batch import Batch
from ionic.numerics.compiling import inlined, kernel
from ionic.numerics.simd import bits, load

NO_SAMPLES = np.empty(0, SAMPLE)
# Compiled code cannot be interrupted, so it returns to Python about every tenth of a second.
_STEPS_A_CALL = 200_000


def integrate(
    cells: Records,
    intervals: Floats,
    tolerance: float,
    batch: Batch,
    width: int,
    samples: Records = NO_SAMPLES,
) -> int:
    """Fill `batch` (and `samples`), `width` cells at a time. Returns the steps, each in all lanes."""
    job = Job(cells, intervals, tolerance, samples, batch)
    memory, runs, regions = new_workspace(width)
    # The two kinds of pump run apart, so that no cell's rounding depends on its neighbours.
    linear = cells["pump_power"] == 1
    for nonlinear, members in ((None, np.flatnonzero(linear)), (True, np.flatnonzero(~linear))):
        memory["next_member"] = 0
        while len(members) and work(job, members, memory, runs, regions, nonlinear):
            pass
    return int(memory["steps"][0])


@kernel
def work(
    job: Job, members: Records, memory: Records, runs: Records, regions: Records, nonlinear: bool | None
) -> bool:
    """Go on from where the last call stopped. Returns whether any work is left."""
    lanes = memory[0]
    pause = lanes.steps + _STEPS_A_CALL
    waiting = bits(load(lanes.busy) <= 0.0)
    while True:
        while waiting:
            lane = trailing_zeros(waiting)
            waiting &= waiting - 1
            run = runs[lane]
            while lanes.busy[lane] or _refill(job, members, lanes, lane, run, regions[lane]):
                if serve(job, lanes, lane, run, regions[lane]):
                    break
        busy = bits(load(lanes.busy) > 0.0) != 0
        if not busy or lanes.steps == pause:
            return busy
        waiting = advance(lanes, nonlinear)
        lanes.steps += 1


@inlined
def _refill(job: Job, members: Records, lanes: Records, lane: int, run: Records, regions: Records) -> bool:
    if lanes.next_member == len(members):
        return False
    run.member = members[lanes.next_member]
    lanes.next_member += 1
    start_cell(job, lanes, lane, run, regions)
    return True
