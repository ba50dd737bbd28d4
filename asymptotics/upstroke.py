"""What a stimulus does in the fast layer, by quadrature in v. docs/derivation.md, "The upstroke"."""

import math
from typing import NamedTuple

from asymptotics.conversion import h_sldn
from asymptotics.layer import Quadratic, advance, fall_time, inward_line, transit
from ionic.arrays import Records
from ionic.cell import CHARGE_END, CHARGE_START, s
from ionic.compiling import inlined

# dv/dt is cubic in v, and a panel takes it for a quadratic. This gives times to about 1e-3 of their size.
_PANEL_TOLERANCE = 4e-3
_MAX_PANELS = 200
_WINDOW = CHARGE_END - CHARGE_START


class Rise(NamedTuple):
    """How v rose after a stimulus. Times are in ms from the stimulus, and 0 for what did not happen."""

    onset: float  # when v passed v_crit
    h: float  # the gate then
    charge: float  # what was added to c
    charge_time: float  # and when, on average
    summit: float  # when v passed v_sldn, or stopped short of it
    v: float  # how high it was followed: to v_sldn at least, if it gets there, and to the end of the pulse
    closing: float  # how much more ln(h) fell because the pulse lifted v above v_sldn


@inlined
def rise(cell: Records, v: float, h: float, c: float) -> Rise:
    """Follow v up from a stimulus. `c` leaves out this beat's charge."""
    pulse = cell.t_stim / cell.tau_out
    time = onset = summit = moment = lift = 0.0
    for _ in range(_MAX_PANELS):
        push = cell.v_stim / pulse if time < pulse else 0.0
        width, end, speed = _panel(cell, v, h, c, push)
        if not speed[0] > 0:
            if push == 0:
                break
            step, end = pulse - time, v
        else:
            step = width * transit(speed)
            if push > 0 and step > pulse - time:
                step, end = pulse - time, v + width * advance(speed, (pulse - time) / width)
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
        v = end
        if time >= pulse and v >= cell.v_sldn:
            break
    entered = _charged(v)
    charge_time = moment / (entered * _WINDOW) if entered > 0 else 0.0
    closing = _closing(cell, v, h, lift, time - summit) if lift > 0 else 0.0
    tau = cell.tau_out
    return Rise(tau * onset, h, cell.epsilon * entered, tau * charge_time, tau * summit, v, closing)


@inlined
def _charged(v: float) -> float:
    """The share of epsilon that has come in when the upstroke is at `v`."""
    return min(max((v - CHARGE_START) / _WINDOW, 0.0), 1.0)


@inlined
def _panel(cell: Records, v: float, h: float, c: float, push: float) -> tuple[float, float, Quadratic]:
    """The width and end of the next panel, which holds no kink, and dv/dt on it."""
    end = v + 1.0
    for kink in (cell.v_crit, 1 - cell.v_sldn, CHARGE_START, CHARGE_END, cell.v_sldn):
        end = min(end, kink) if kink > v else end
    piece = (v + end) / 2
    line = inward_line(cell, h, c + cell.epsilon * _charged(v), piece)
    first = _speed(cell, v, line) + push
    end = min(end, v + math.sqrt(math.sqrt(_PANEL_TOLERANCE * abs(first) / (1 + 4 * line[1]))))
    middle, last_line = (v + end) / 2, line
    if CHARGE_START <= v < CHARGE_END:
        line = inward_line(cell, h, c + cell.epsilon * _charged(middle), piece)
        last_line = inward_line(cell, h, c + cell.epsilon * _charged(end), piece)
    return end - v, end, (first, _speed(cell, middle, line) + push, _speed(cell, end, last_line) + push)


@inlined
def _speed(cell: Records, v: float, line: tuple[float, float]) -> float:
    return v * (line[0] + line[1] * s(cell, v) - 1)


@inlined
def _time_over_v(v: float, end: float, time: float, width: float, speed: Quadratic) -> float:
    """The integral of dt/v: time/end, and the midpoint rule in v for the rest, which has no pole at a stall."""
    if not end > v:
        return time / end
    x = (end - v) / (2 * width)
    halfway = speed[0] * (1 - x) * (1 - 2 * x) + 4 * speed[1] * x * (1 - x) - speed[2] * x * (1 - 2 * x)
    return time / end + (end - v) ** 2 / ((end + v) * end * halfway)


@inlined
def _closing(cell: Records, v: float, h: float, lift: float, above: float) -> float:
    """From `lift`, the integral of J_stim/v above v_sldn, where the pulse kept v for the time `above`."""
    gate = h / h_sldn(cell)
    if gate < 1:  # then v falls back below v_sldn, and the whole excursion is the pulse's doing
        lift -= (1 - gate) * (above + fall_time(cell, h, 0.0, v, cell.v_sldn))
    return cell.tau_out * (1 / cell.tau_fclose - 1 / cell.tau_sclose) * lift / gate if gate > 0 else 0.0
