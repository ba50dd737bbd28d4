"""The limit map: what the ODE tends to as tau_in, tau_out and t_stim shrink together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from asymptotics.theory.conversion import h_min, h_sldn, h_star
from ionic.base.arrays import Floats, Records
from ionic.cell.model import GATE, CellModel
from ionic.cell.parameters import CHARGE_END, CHARGE_START, TENT, psi, s
from ionic.core.batch import Batch
from ionic.core.beats import BeatTable
from ionic.core.dynamics import State
from ionic.core.pump import CONCENTRATION, pumped
from ionic.models.iteration import SKIPPED, iterate
from ionic.numerics.compiling import inlined, kernel
from mapping.maps.paper import between_beats

_MAX_ITERATIONS = 60


@dataclass(frozen=True)
class LimitMap(CellModel):
    """The map that the ODEs tend to as tau_in, tau_out and t_stim shrink together.

    Its state at a stimulus is `wait`, the ms until the beat in progress ends (0 if there is none), the gate
    `h` once that wait is over, and `c` now. A negative `wait`, which `CorrectedMap` may leave, counts as 0.

    Parameters
    ----------
    cell
        The cell whose limit it is.
    """

    name = "limit"
    label = "limit map"
    states = (State("wait", 0.0, "ms", low=-0.5), GATE, CONCENTRATION)
    start_names = ("v", "h", "c")

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run(records, intervals, batch)

    def state_like(self, values: Mapping[str, float]) -> tuple[float, ...]:
        if tuple(values) != self.start_names:
            return super().state_like(values)
        return (0.0, *between_beats(self.name, values))

    def states_along(self, beats: BeatTable, elapsed: Floats) -> Floats | None:
        if tuple(beats.states) != self.start_names:
            return super().states_along(beats, elapsed)
        v, h, c = beats.states.values()
        return np.column_stack([(v >= self.cell.v_crit).astype(float), h, c])


@inlined
def charge_share(v: float) -> float:
    """The share of epsilon that has come in when the upstroke is at `v`."""
    return min(max((v - CHARGE_START) / (CHARGE_END - CHARGE_START), 0.0), 1.0)


@inlined
def capture_threshold(cell: Records, c: float) -> float:
    """The gate above which a stimulus starts a beat."""
    # A pulse that carries v past the top of psi has cleared the threshold, wherever it ends.
    kick = min(cell.v_stim, 0.5)
    inward = psi(cell, kick, c + cell.epsilon * charge_share(kick))
    return max(cell.tau_in / (cell.tau_out * inward), h_min(cell, c + cell.epsilon))


@inlined
def fast_phase(cell: Records, h: float) -> float:
    """How long the gate closes fast, from `h` at the upstroke."""
    if h <= h_sldn(cell):
        return 0.0
    return cell.tau_fclose * math.log((h - h_star(cell)) / (h_sldn(cell) - h_star(cell)))


@inlined
def plateau(cell: Records, h: float, c: float, fast: float) -> tuple[float, float]:
    """How long the plateau lasts from (h, c) if the gate closes fast for `fast` ms, and c at its end."""
    if not h > h_min(cell, c):
        return 0.0, c
    longest = fast + cell.tau_sclose * math.log(min(h, h_sldn(cell)) / h_min(cell, math.inf))
    # A = longest + tau_sclose ln(1 + g(A)), with g = exp(-c_A)/beta: Newton's method, kept in a bracket.
    low, high = 0.0, max(longest + cell.tau_sclose * math.log(1 + 1 / cell.beta), 0.0)
    apd, c_end = 0.0, c
    for _ in range(_MAX_ITERATIONS):
        g = math.exp(-c_end) / cell.beta
        shortfall = longest + cell.tau_sclose * math.log(1 + g) - apd
        low, high = (apd, high) if shortfall > 0 else (low, apd)
        pumping = c_end if cell.pump_power == 1 else c_end**cell.pump_power
        slope = 1 - cell.tau_sclose * g / (1 + g) * pumping / cell.tau_pump
        change = shortfall / slope
        # Convergence is quadratic, and this bounds the next change.
        curved = (1 - slope) * change**2 * pumping / cell.tau_pump * (c_end + cell.pump_power) / 2
        if curved < 1e-12 * apd * slope * c_end or abs(change) < 1e-7 * apd:
            return apd + change, max(c_end - change * pumping / cell.tau_pump, 0.0)
        apd = apd + change if low <= apd + change <= high else (low + high) / 2
        c_end = pumped(cell, c, apd)
    return apd, c_end


@inlined
def plateau_v(cell: Records, h: float, c: float) -> float:
    """v on the plateau, the upper branch of its nullcline."""
    s0, gate = s(cell, cell.v_sldn), h / h_sldn(cell)
    if gate >= 1:
        depth = 1 - s0 / gate
    else:
        w = cell.kappa * (1 / gate - 1) / (1 - cell.kappa + math.exp(-c) / cell.beta)
        depth = (1 - s0) * max(1 - w, 0.0)
    return (1 + (depth if cell["shape"] == TENT else math.sqrt(depth))) / 2


@inlined
def wait_for_stimulus(cell: Records, wait: float, h: float, c: float, interval: float, state: Floats) -> None:
    """Fill in the `state` one `interval` on. The gate stays at `h` for `wait`, and opens after that."""
    state[0] = max(wait - interval, 0.0)
    state[1] = 1 - (1 - h) * math.exp(-max(interval - wait, 0.0) / cell.tau_open)
    state[2] = pumped(cell, c, interval)


@inlined
def _step(cell: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    wait, h, c = max(state[0], 0.0), state[1], state[2]
    if wait > 0 or not h > capture_threshold(cell, c):
        wait_for_stimulus(cell, wait, h, c, interval, next_state)
        return SKIPPED
    apd, c_end = plateau(cell, h, c + cell.epsilon, fast_phase(cell, h))
    wait_for_stimulus(cell, apd, h_min(cell, c_end), c + cell.epsilon, interval, next_state)
    return 0.0, apd


@kernel
def _run(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_step, records, intervals, batch)
