"""The corrected map: the limit, plus the delay with which v leaves the plateau."""

import math
from dataclasses import dataclass
from typing import ClassVar

from asymptotics.conversion import h_min
from asymptotics.limit import LimitMap, capture_threshold, plateau, wait_for_stimulus
from ionic.arrays import Floats, Records
from ionic.batch import Batch
from ionic.cell import TENT, s
from ionic.compiling import inlined, kernel
from mapping.iteration import SKIPPED, iterate

AIRY_ZERO = 2.338107410459767  # the first zero of Ai(-x)


@dataclass(frozen=True)
class CorrectedMap(LimitMap):
    """The limit map of `cell` with its corrections in tau_out. Its state is that of LimitMap."""

    name: ClassVar[str] = "corrected"

    def _run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run(records, intervals, batch)


@inlined
def _delay(cell: Records, c: float) -> float:
    g = math.exp(-c) / cell.beta
    m = (1 - cell.kappa + g) / ((1 - s(cell, cell.v_sldn)) * (1 + g))
    rho = 1 / cell.tau_sclose - g * c**cell.pump_power / ((1 + g) * cell.tau_pump)
    if not (m > 0 and 0 < rho * cell.tau_out < 1):
        return 0.0
    logarithm = -cell.tau_out / m * math.log(rho * cell.tau_out)
    if cell["shape"] == TENT:
        return logarithm
    return AIRY_ZERO * (cell.tau_out**2 / (m * rho)) ** (1 / 3) + logarithm / 3


@inlined
def _step(cell: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    wait, h, c = state[0], state[1], state[2]
    if wait > 0 or not h > capture_threshold(cell, c):
        wait_for_stimulus(cell, wait, h, c, interval, next_state)
        return SKIPPED
    apd, c_end = plateau(cell, h, c)
    delay = _delay(cell, c_end)
    h_end = h_min(cell, c_end) * math.exp(-delay / cell.tau_sclose)
    wait_for_stimulus(cell, apd + delay, h_end, c + cell.epsilon, interval, next_state)
    return 0.0, apd + delay


@kernel
def _run(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_step, records, intervals, batch)
