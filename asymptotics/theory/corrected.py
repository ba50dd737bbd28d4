"""The corrected map: the limit, with every term of order tau_out. docs/derivation.md derives them."""

import math
from dataclasses import dataclass

from asymptotics.theory.conversion import h_min, h_sldn, h_star
from asymptotics.theory.fold import delay
from asymptotics.theory.layer import fall_time
from asymptotics.theory.limit import LimitMap, fast_phase, plateau, plateau_v, wait_for_stimulus
from asymptotics.theory.upstroke import Rise, rise
from ionic.base.arrays import Floats, Records
from ionic.cell.parameters import CHARGE_END
from ionic.core.batch import Batch
from ionic.core.pump import pumped
from ionic.models.iteration import SKIPPED, iterate
from ionic.numerics.compiling import inlined, kernel


@dataclass(frozen=True)
class CorrectedMap(LimitMap):
    """The limit map, carried one order further in tau_out. Its state is that of LimitMap.

    Parameters
    ----------
    cell
        The cell that it stands in for.
    """

    name = "corrected"
    label = "corrected map"

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run(records, intervals, batch)


@inlined
def lag(cell: Records, h: float) -> float:
    """The ms that a beat gains because v is not on the nullcline while the gate closes fast from `h`."""
    if h <= h_sldn(cell):
        return 0.0
    top = plateau_v(cell, h, 0.0)
    jump = h / (h - h_star(cell)) * math.log(top / cell.v_sldn)
    return cell.tau_out * (jump - fall_time(cell, h_star(cell), 0.0, top, cell.v_sldn))


@inlined
def _cut(cell: Records, h: float, c: float, time: float) -> float:
    """The ms that a plateau from (h, c) loses because the next stimulus meets it after `time`."""
    fast = min(fast_phase(cell, h), time)
    h = h_star(cell) + (h - h_star(cell)) * math.exp(-fast / cell.tau_fclose)
    h, c = h * math.exp((fast - time) / cell.tau_sclose), pumped(cell, c, time)
    closing = rise(cell, plateau_v(cell, h, c), h, c).closing
    return closing * (cell.tau_fclose * h / (h - h_star(cell)) if h > h_sldn(cell) else cell.tau_sclose)


@inlined
def _step(cell: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    wait, h, c = state[0], state[1], state[2]
    if wait > 0:
        wait_for_stimulus(cell, wait, h, c, interval, next_state)
        return SKIPPED
    up = rise(cell, 0.0, h, c)
    charged = min(up.charge_time, interval)
    c = pumped(cell, c, charged) + up.charge
    end = 0.0
    if up.v >= cell.v_crit:  # even a stimulus that fails stops the gate from opening for a while
        end, h = _repolarise(cell, up, pumped(cell, c, up.summit - charged), interval)
    wait_for_stimulus(cell, end - charged, h, c, interval - charged, next_state)
    return (up.onset, end - up.onset) if up.v >= CHARGE_END else SKIPPED


@inlined
def _repolarise(cell: Records, up: Rise, c: float, interval: float) -> tuple[float, float]:
    """When v is back at v_crit, in ms from the stimulus, and the gate then. `c` is that at the summit."""
    # `closing` is negative if tau_fclose > tau_sclose. A cap on h itself would put a kink at h = 1, in the
    # way of Newton's method for an orbit.
    h = up.h * math.exp(min((up.onset - up.summit) / cell.tau_sclose - up.closing, 1.0))
    start, ending = up.summit, math.inf
    if up.v >= CHARGE_END and h > h_min(cell, c):
        fast = max(fast_phase(cell, h) + lag(cell, h), 0.0)
        length, c_end = plateau(cell, h, c, fast)
        struck = interval - start
        if 0 < struck < length:
            length, c_end = plateau(cell, h, c, fast - min(_cut(cell, h, c, struck), length - struck))
        start += length
        h, c = h_min(cell, c_end), c_end
    else:  # no plateau: v falls straight back
        ending = up.time - start + cell.tau_out * fall_time(cell, h, c, up.v, cell.v_crit)
    ending = min(ending, delay(cell, c))
    return start + ending, min(h * math.exp(-ending / cell.tau_sclose), 1.0)


@kernel
def _run(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_step, records, intervals, batch)
