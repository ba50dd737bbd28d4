"""What a stimulus does in the fast layer, by quadrature in v. docs/derivation.md, "The upstroke"."""

import math
from typing import NamedTuple

from asymptotics.theory.conversion import h_sldn
from asymptotics.theory.layer import Quadratic, advance, fall_time, inward_line, next_kink, transit
from asymptotics.theory.limit import charge_share
from ionic.base.arrays import Records
from ionic.cell.parameters import CHARGE_END, CHARGE_START, s
from ionic.numerics.compiling import inlined

# dv/dt is cubic in v, and a panel takes it for a quadratic. This keeps times within 0.5 %.
_PANEL_TOLERANCE = 8e-3
_MAX_PANELS = 200
_GAUSS_NODES = ((1 - 3**-0.5) / 2, (1 + 3**-0.5) / 2)
_WINDOW = CHARGE_END - CHARGE_START


class Rise(NamedTuple):
    """How v rose after a stimulus. Times are in ms from the stimulus, and 0 for what did not happen."""

    onset: float  # when v passed v_crit
    h: float  # the gate then
    charge: float  # what was added to c
    charge_time: float  # and when, on average
    summit: float  # when v passed v_sldn, or stopped short of it
    v: float  # how high it was followed: to v_sldn at least, if it gets there, and to the end of the pulse
    time: float  # when it was there
    closing: float  # how much more ln(h) fell because the pulse lifted v above v_sldn


@inlined
def rise(cell: Records, v: float, h: float, c: float) -> Rise:
    """Follow v up from a stimulus."""
    pulse, g = cell.t_stim / cell.tau_out, math.exp(-c) / cell.beta
    time = onset = summit = moment = lift = 0.0
    for _ in range(_MAX_PANELS):
        push = cell.v_stim / pulse if time < pulse else 0.0
        end, speed = _panel(cell, v, h, g, push)
        width = end - v
        step = width * transit(speed) if width > 0 else math.inf
        if push > 0 and step > pulse - time:
            step = pulse - time
            end = v + width * advance(speed, step / width) if width > 0 else v
        elif math.isinf(step):
            break
        if CHARGE_START <= v < CHARGE_END:
            moment += (end - v) * (time + step / 2)
        time = pulse if step == pulse - time else time + step
        if v < cell.v_sldn:
            summit = time
        else:
            lift += push * _time_over_v(v, end, step, width, speed)
        if v < cell.v_crit <= end:
            onset, h = time, 1 - (1 - h) * math.exp(-time * cell.tau_out / cell.tau_open)
        v, g = end, g * _fade(cell, v, end - v)
        if time >= pulse and v >= cell.v_sldn:
            break
    entered = charge_share(v)
    charge_time = moment / (entered * _WINDOW) if entered > 0 else 0.0
    closing = _closing(cell, v, h, lift, time - summit) if lift > 0 else 0.0
    tau = cell.tau_out
    return Rise(
        tau * onset, h, cell.epsilon * entered, tau * charge_time, tau * summit, v, tau * time, closing
    )


@inlined
def _panel(cell: Records, v: float, h: float, g: float, push: float) -> tuple[float, Quadratic]:
    """The end of the next panel, which holds no kink, and dv/dt on it."""
    end = min(next_kink(cell, v), v + 1)  # CHARGE_END is one of them
    end = min(end, cell.v_crit) if v < cell.v_crit else end
    end = min(end, CHARGE_START) if v < CHARGE_START else end
    piece = (v + end) / 2
    line = inward_line(cell, h, g, piece)
    first = _speed(cell, v, line) + push
    end = min(end, v + math.sqrt(math.sqrt(_PANEL_TOLERANCE * abs(first) / (1 + 4 * line[1]))))
    fade = _fade(cell, v, (end - v) / 2)
    middle = _speed(cell, (v + end) / 2, inward_line(cell, h, g * fade, piece)) + push
    return end, (first, middle, _speed(cell, end, inward_line(cell, h, g * fade**2, piece)) + push)


@inlined
def _fade(cell: Records, v: float, width: float) -> float:
    """The factor by which the incoming charge lowers g over `width` from `v`."""
    return math.exp(-cell.epsilon / _WINDOW * width) if CHARGE_START <= v < CHARGE_END else 1.0


@inlined
def _speed(cell: Records, v: float, line: tuple[float, float]) -> float:
    return v * (line[0] + line[1] * s(cell, v) - 1)


@inlined
def _time_over_v(v: float, end: float, time: float, width: float, speed: Quadratic) -> float:
    """The integral of dt/v: time/end, and Gauss's rule in v for the rest, which has no pole at a stall."""
    rest = 0.0
    if end > v:
        for node in _GAUSS_NODES:
            x, at = node * (end - v) / width, v + node * (end - v)
            pace = (1 - 2 * x) * (speed[0] * (1 - x) - speed[2] * x) + 4 * speed[1] * x * (1 - x)
            rest += (1 / at - 1 / end) / pace * (end - v) / 2
    return time / end + rest


@inlined
def _closing(cell: Records, v: float, h: float, lift: float, above: float) -> float:
    """From `lift`, the integral of J_stim/v above v_sldn, where the pulse kept v for the time `above`."""
    gate = h / h_sldn(cell)
    if gate < 1:  # then v falls back below v_sldn, and the whole excursion is the pulse's doing
        lift -= (1 - gate) * (above + fall_time(cell, h, 0.0, v, cell.v_sldn))
    return cell.tau_out * (1 / cell.tau_fclose - 1 / cell.tau_sclose) * lift / gate if gate > 0 else 0.0
