"""The fast layer, from any start to where a closed form takes over. docs/derivation.md, "The fast layer"."""

import math
from typing import NamedTuple

from asymptotics.theory.conversion import h_sldn, h_star
from asymptotics.theory.fold import fold_width
from asymptotics.theory.layer import lower_knee
from asymptotics.theory.panel import Currents, cross, currents, decay, inward
from ionic.base.arrays import Records
from ionic.cell.parameters import CHARGE_END, s
from ionic.numerics.compiling import inlined

# Why a passage ends: the next stimulus is due; v is on its way to the plateau; it has fallen through v_crit;
# it is dying out; or the panels are used up.
DUE, PLATEAU, DOWN, QUIET, LOST = range(5)

_MAX_PANELS = 2000
# The plateau takes over once the rest of v's jump moves h - h* by less than this share.
_SMALL_JUMP = 0.01
# After this many tau_out, the v that a beat leaves needs no care; after the second, it is 0.
_FADED, _GONE = 12, 20


class Point(NamedTuple):
    """The cell at a time in ms from the stimulus."""

    time: float
    v: float
    h: float
    c: float


class Passage(NamedTuple):
    """Where the fast layer led."""

    outcome: int
    end: Point
    excited: bool  # whether v has been past 1/2
    onset: float  # when v last rose through v_crit, or NaN
    charge: float  # what came in
    slip: float  # the size of the error in the ms that it took
    gate_slip: float  # and that in ln h, which comes of it


@inlined
def follow(cell: Records, start: Point, pulse_end: float, due: float, hold: bool) -> Passage:
    """Follow v from `start` until `due` at the latest. With `hold`, go on along the plateau too."""
    tau, own = cell.tau_out, currents(cell)
    v, h, c = start.v, start.h, start.c
    g = math.exp(-c) / cell.beta
    time, pulse, last = 0.0, (pulse_end - start.time) / tau, (due - start.time) / tau
    outcome, excited, onset = LOST, v >= CHARGE_END, math.nan
    pumping = charge = miss = slip = gate_slip = 0.0
    for _ in range(_MAX_PANELS):
        if time >= last:
            outcome = DUE
            break
        push, edge = cell.v_stim * tau / cell.t_stim, min(pulse, last)
        if time >= pulse or push == 0:
            push, edge = 0.0, last
            if v <= cell.v_crit and _dies_out(cell, own, v, h, g, last - time):
                outcome = QUIET
                break
            if v >= CHARGE_END and not hold and _settles(cell, own, v, h, g):
                outcome = PLATEAU
                break
        panel = cross(cell, own, v, h, g, push, pumping, edge - time)
        if v + panel.end > 2 * cell.v_sldn:  # "The lag" has this equation
            half = decay(panel.time * (tau / cell.tau_fclose) / 2)
            forcing = tau / cell.tau_fclose * h_star(cell) * (math.log(panel.end / v) - panel.lift)
            h = min(max(h_star(cell) + half * (half * (h - h_star(cell)) + forcing), 0.0), 1.0)
            gate_slip += panel.miss * (tau / cell.tau_fclose) * min(panel.time / 2, 1.0)
        elif v + panel.end > 2 * cell.v_crit:
            h *= decay(panel.time * (tau / cell.tau_sclose))
        else:
            h = 1 - (1 - h) * decay(panel.time * (tau / cell.tau_open))
        middle = c + panel.charge / 2
        pumping = (middle if cell.pump_power == 1 else middle**cell.pump_power) * (tau / cell.tau_pump)
        change = max(panel.charge - panel.time * pumping, -c)
        c, charge = c + change, charge + panel.charge
        g = g * decay(change) if abs(change) < 1 else math.exp(-c) / cell.beta
        time = edge if panel.time == edge - time else time + panel.time
        miss = miss * panel.growth + panel.miss
        rose, fell = v < cell.v_crit <= panel.end, panel.end <= cell.v_crit < v
        if rose or fell or v < cell.v_sldn <= panel.end:  # here an error in v becomes one in time
            late = miss / (panel.speed + abs(panel.rate))
            slip, gate_slip = slip + late, gate_slip + (late * abs(panel.rate) if rose else 0.0)
        if rose:
            onset = start.time + tau * time
        v = panel.end
        excited |= v >= CHARGE_END
        if fell:
            outcome = DOWN
            break
    end = Point(due if outcome == DUE else start.time + tau * time, v, h, c)
    return Passage(outcome, end, excited, onset, charge, tau * slip, gate_slip)


@inlined
def leftover(cell: Records, at: Point, time: float) -> float:
    """v at `time`, if it is dying out. For small v the equation is linear in 1/v."""
    rest = (time - at.time) / cell.tau_out
    if rest > _GONE:
        return 0.0
    left, gain = math.exp(-rest), (1 - at.h) * cell.tau_out / cell.tau_open
    held = inward(cell, currents(cell), at.v, 0.0) * (at.h * (1 - left) + gain * (1 - left - rest * left))
    return min(at.v * left / (1 - min(held, 0.9)), cell.v_crit)


@inlined
def _settles(cell: Records, own: Currents, v: float, h: float, g: float) -> bool:
    """Whether v, which is above 1/2, will be on the plateau before anything else happens."""
    gate = h / h_sldn(cell)
    if v < cell.v_sldn:
        return gate <= 1 and 1 - cell.kappa / (gate * (1 + g)) > fold_width(cell, g)
    jump = abs(s(cell, v) - own.s0 / gate) / 2 * cell.tau_out * abs(h_star(cell))
    return gate > 1 and jump < _SMALL_JUMP * cell.tau_fclose * (h - h_star(cell))


@inlined
def _dies_out(cell: Records, own: Currents, v: float, h: float, g: float, rest: float) -> bool:
    """Whether v, which is not above v_crit, falls faster than the gate reopens, and `leftover` holds."""
    gain, unit = (1 - h) * cell.tau_out / cell.tau_open, inward(cell, own, v, g)
    if v > lower_knee(cell):  # the inward current may hardly shrink until the knee
        gain *= 1 + math.log(v / lower_knee(cell)) / max(1 - h * unit, 1e-9)
    return (h + 2 * gain) * unit < (0.9 if rest > _FADED else 0.1)
