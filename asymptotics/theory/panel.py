"""One panel of the quadrature for the fast layer. Times are in units of tau_out.

On a panel the gate is frozen and dv/dt is taken for a quadratic, so that v has a closed form.
docs/derivation.md, "The fast layer".
"""

import math
from typing import NamedTuple

from asymptotics.theory.conversion import h_sldn
from asymptotics.theory.layer import Quadratic, advance, last_kink, next_kink, transit
from ionic.base.arrays import Records
from ionic.cell.parameters import CHARGE_END, CHARGE_START, TENT, s
from ionic.numerics.compiling import inlined

# dv/dt is cubic in v. This bounds a panel's width^4 times the cubic term, over the speed. The bound is
# _CUBIC sqrt(tau_out/tau_sclose) within two limits, so that the quadrature's error is of order 3/2.
_CUBIC, _TIGHTEST, _LOOSEST = 0.11, 1e-5, 8e-3
# The gate changes at the relative rate r. While r time^2 is below this, it stays at its first value.
_STILL = 6e-4
# Otherwise it takes its value at mid-time, and these bound r time^4 and r time.
_GATE_TOLERANCE, _GATE_STEP = 4e-3, 0.03
_WINDOW = CHARGE_END - CHARGE_START
_GAUSS_NODES = ((1 - 3**-0.5) / 2, (1 + 3**-0.5) / 2)


class Currents(NamedTuple):
    """h psi/r over h, as the slopes against s of its outer piece, its inner piece, and the memory's part."""

    s0: float
    outer: float
    inner: float
    memory: float
    tolerance: float  # that of the cubic term


class Panel(NamedTuple):
    """How v moved on a panel."""

    end: float  # where to
    time: float
    charge: float  # what came in
    lift: float  # the integral of tau_out J_stim/v, if v is above v_sldn
    speed: float  # |dv/dt| at the end
    miss: float  # the size of the error that it added to v
    growth: float  # the factor by which an earlier error grew
    rate: float  # d(ln h)/dt


@inlined
def currents(cell: Records) -> Currents:
    s0, unit = s(cell, cell.v_sldn), 1 / h_sldn(cell)
    memory = unit / (cell.kappa * (1 - s0))
    tolerance = min(max(_CUBIC * math.sqrt(cell.tau_out / cell.tau_sclose), _TIGHTEST), _LOOSEST)
    return Currents(s0, unit / s0, (1 - cell.kappa) * memory, memory, tolerance)


@inlined
def inward(cell: Records, own: Currents, v: float, g: float) -> float:
    """psi/r: the inward current over the outward one, for an open gate."""
    bump = s(cell, v)
    return own.outer * min(bump, own.s0) + (own.inner + own.memory * g) * max(bump - own.s0, 0.0)


@inlined
def decay(x: float) -> float:
    """exp(-x), which for the usual small x is a polynomial, good to 2e-10."""
    if abs(x) > _GATE_STEP:
        return math.exp(-x)
    return 1 - x + x * x * (1 / 2 - x * (1 / 6) + x * x * (1 / 24))


@inlined
def cross(
    cell: Records, own: Currents, v: float, h: float, g: float, push: float, pumping: float, left: float
) -> Panel:
    """The next panel from `v`, within the time `left`. `push` is tau_out J_stim; c falls by `pumping`."""
    share = h * inward(cell, own, v, g)
    first = v * (share - 1) + push
    gate, memory, longest, reach, rate = h, g, math.inf, 1.0, 0.0
    for attempt in range(2):
        end, cubic = _far_end(cell, own, v, h, g, first, reach)
        width, middle = end - v, (v + end) / 2
        charging = cell.epsilon / _WINDOW if CHARGE_START <= v < end <= CHARGE_END else 0.0
        fade = decay(charging * width / 2)
        if attempt:
            guess = min(longest, abs(width / (middle * (h * inward(cell, own, middle, g) - 1) + push)))
            gate = h * decay(-min(_gate_rate(cell, own, middle, h) * guess / 2, 1.0))
            memory = g * decay(-min(pumping * guess / 2, 1.0))
        speed = (
            (v * (gate * inward(cell, own, v, memory) - 1) + push) * (1 / width),
            (middle * (gate * inward(cell, own, middle, memory * fade) - 1) + push) * (1 / width),
            (end * (gate * inward(cell, own, end, memory * fade**2) - 1) + push) * (1 / width),
        )
        time = transit(speed)
        if attempt:
            break
        rate = _gate_rate(cell, own, middle, h)
        if abs(rate) * min(time, left) ** 2 < _STILL:
            longest = left
            break
        longest = math.sqrt(math.sqrt(_GATE_TOLERANCE / (abs(rate) * (1 + abs(share)))))
        longest = min(longest, _GATE_STEP / abs(rate))
        # A pulse far longer than tau_out takes a few hundred panels at most.
        longest = min(max(longest, cell.t_stim / (200 * cell.tau_out) if push > 0 else 0.0), left)
        first = v * (share * (1 + _gate_rate(cell, own, v + width * 1e-6, h) * longest / 2) - 1) + push
        reach = 2 * longest * abs(first) + 1e-7
    part, last = 1.0, speed[2]
    if time > longest:
        time, part = longest, advance(speed, longest)
        end, last = v + width * part, _between(speed, part)
    lift = push * _time_over_v(v, end, time, part, speed) if push > 0 and middle > cell.v_sldn else 0.0
    # The error comes of the change of speed across the panel, with the cubic term and with the gate's move.
    # These are its leading terms, the second one doubled.
    missed = cubic * abs(width * width * width) * (1 / 60) + abs(rate) * time * middle * abs(share) * (1 / 6)
    miss = missed * time * min(abs(speed[2] - speed[0]) * time, 2.0)
    growth = (abs(last) + 1e-12) / (abs(speed[0]) + 1e-12)
    return Panel(end, time, charging * (end - v), lift, abs(last * width), miss, growth, rate)


@inlined
def _far_end(
    cell: Records, own: Currents, v: float, h: float, g: float, first: float, reach: float
) -> tuple[float, float]:
    """The end of a panel that holds no kink and starts with the speed `first`, and the cubic term on it."""
    if first > 0:
        end = min(next_kink(cell, v), v + reach)  # CHARGE_END is one of the kinks
        end = min(end, cell.v_crit) if v < cell.v_crit else end
        end = min(end, CHARGE_START) if v < CHARGE_START else end
    else:
        end = max(last_kink(cell, v), v - reach)
        end = max(end, cell.v_crit) if v > cell.v_crit else end
    cubic = 4 * h * (own.inner + own.memory * g if abs(v + end - 1) < 2 * cell.v_sldn - 1 else own.outer)
    # A quick panel may be wide, for it adds little to the time.
    allowed = own.tolerance * abs(first) * (1 + first * first) + 1e-20
    if (end - v) ** 4 * (1 + cubic) > allowed:
        end = v + math.copysign(math.sqrt(math.sqrt(allowed / (1 + cubic))), end - v)
    return end, 0.0 if cell["shape"] == TENT else cubic


@inlined
def _gate_rate(cell: Records, own: Currents, v: float, h: float) -> float:
    """d(ln h)/dt."""
    if v < cell.v_crit:
        return cell.tau_out / cell.tau_open * (1 - h) / max(h, 1e-3 * h_sldn(cell))
    fast = 1 - s(cell, v) / own.s0 if v > cell.v_sldn else 0.0
    return -cell.tau_out / cell.tau_fclose * fast - cell.tau_out / cell.tau_sclose * (1 - fast)


@inlined
def _between(speed: Quadratic, x: float) -> float:
    return (1 - 2 * x) * (speed[0] * (1 - x) - speed[2] * x) + 4 * speed[1] * x * (1 - x)


@inlined
def _time_over_v(v: float, end: float, time: float, part: float, speed: Quadratic) -> float:
    """The integral of dt/v: time/end, and Gauss's rule in v for the rest, which has no pole at a stall."""
    rest = 0.0
    if part > 0:
        for node in _GAUSS_NODES:
            at = v + node * (end - v)
            rest += (end - at) * part / (2 * at * _between(speed, node * part))
    return (time + rest) / end
