"""The solver's loop: a step in all lanes, then a scalar pass over the few that met an event.

The loop is compiled once. It calls the step through a pointer, which depends on the width and on the pump.
"""

import functools
import threading

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from numpy.typing import NDArray

from ionic.base.arrays import Floats, Records, frozen
from ionic.cell.solver.events import Job, serve, start_cell
from ionic.cell.solver.lanes import LANE, REGISTERS, SAMPLE, new_workspace
from ionic.cell.solver.stepping import advance
from ionic.core.batch import Batch
from ionic.numerics.cache import cached
from ionic.numerics.compiling import kernel
from ionic.numerics.fingerprint import fingerprint
from ionic.numerics.machine_code import addresses, assembled, call
from ionic.numerics.simd import traced

NO_SAMPLES = np.empty(0, SAMPLE)
# Compiled code cannot be interrupted, so it returns to Python about every tenth of a second.
_STEPS_A_CALL = 200_000
_STARTED, _STEPS = range(2)
_COMPILING = threading.Lock()


def integrate(
    cells: Records,
    intervals: Floats,
    tolerance: float,
    batch: Batch,
    width: int,
    samples: Records = NO_SAMPLES,
) -> int:
    """Fill `batch` (and `samples`), `width` cells at a time. Returns the steps, each in all lanes."""
    cells = np.asarray(cells)
    job = Job(cells, frozen(np.ascontiguousarray(intervals).view()), tolerance, samples, batch)
    workspace, counts = new_workspace(width), np.zeros(2, np.int64)
    # The two kinds of pump run apart, so that no cell's rounding depends on its neighbours.
    is_linear = cells["pump_power"] == 1
    for linear_pump in (True, False):
        if len(members := np.flatnonzero(is_linear == linear_pump)):
            with _COMPILING:
                step = _step_address(width, linear_pump)
            counts[_STARTED] = 0
            while work(job, members, *workspace, counts, step):
                pass
    return int(counts[_STEPS])


def step_text(width: int, linear_pump: bool) -> str:
    """`advance` for one lane or for all, as LLVM's text."""
    registers = min(REGISTERS, width)
    return traced(lambda lanes: advance(lanes, linear_pump), LANE, registers, width // registers)


@functools.cache
def _step_address(width: int, linear_pump: bool) -> int:
    key = fingerprint(step_text, width, linear_pump)
    return addresses(cached(key, lambda: assembled(step_text(width, linear_pump))), ["traced"])[0]


@kernel
def work(
    job: Job,
    members: NDArray[np.intp],
    lanes: Records,
    runs: Records,
    regions: Records,
    counts: NDArray[np.int64],
    step: int,
) -> bool:
    """Go on from where the last call stopped. Returns whether any work is left."""
    pause, busy, waiting = counts[_STEPS] + _STEPS_A_CALL, len(runs), 0
    for index in range(len(runs)):
        waiting |= (lanes[index].busy == 0.0) << index
    while True:
        while waiting:
            index = trailing_zeros(waiting)
            waiting &= waiting - 1
            lane, run, own_regions = lanes[index], runs[index], regions[index]
            while True:
                if lane.busy == 0.0:
                    if counts[_STARTED] == len(members):
                        busy -= 1
                        break
                    run.member = members[counts[_STARTED]]
                    counts[_STARTED] += 1
                    start_cell(job, lane, run, own_regions)
                if serve(job, lane, run, own_regions):
                    break
        if busy == 0 or counts[_STEPS] == pause:
            return busy > 0
        waiting = call(step, lanes)
        counts[_STEPS] += 1
