"""The fast layer, in which v moves and the gate stands still. Times are in units of tau_out.

dv/dt is taken as linear in v over each short stretch, which has a closed form even where v stalls.
"""

import math
from typing import NamedTuple

from asymptotics.theory.general.tables import HIGH, LOW, forms_at, panel_of
from ionic.base.arrays import Floats, Records
from ionic.cell.parameters import CHARGE_END, CHARGE_START
from ionic.numerics.compiling import inlined

# To a unit of v. The pulse needs more, since it decides on capture.
_STRETCHES, _PULSE_STRETCHES = 48, 128
_MOST_STRETCHES = 20_000
_ROOT_ITERATIONS = 60


class Jump(NamedTuple):
    v: float  # where it ended
    h: float  # the gate, which opens until the onset
    time: float
    onset: float  # when v rose through v_crit, or NaN
    closed: float  # the integral of 1/T_close over the time above v_crit
    closing: float  # 1/T_close at the end
    charge: float
    charge_time: float  # when that came in, on average


@inlined
def speed_at(panels: Floats, i: int, v: float, h: float, g: float) -> tuple[float, float]:
    """dv/dt without a pulse, where g = exp(-c), and 1/T_close."""
    ci, cd, _, _, closing, _ = forms_at(panels, i, v)
    return h * (ci + g * cd) - v, closing


@inlined
def jump(
    cell: Records, panels: Floats, v: float, h: float, c: float, push: float, duration: float, tau: float
) -> Jump:
    """Follow v under a `push` for a `duration`. If that is infinite, follow it to a stall or down to v_crit.

    `tau` is the ms in a unit of time, which is 0 in the limit.
    """
    g, time, onset, closed, charge, moment = math.exp(-c), 0.0, math.nan, 0.0, 0.0, 0.0
    up = speed_at(panels, panel_of(panels, v, True), v, h, g)[0] + push > 0
    i, sign = panel_of(panels, v, up), 1.0 if up else -1.0
    speed, closing = speed_at(panels, i, v, h, g)
    speed += push
    stretches = _STRETCHES if math.isinf(duration) else _PULSE_STRETCHES
    is_timed = tau > 0 or duration < math.inf
    for _ in range(_MOST_STRETCHES):
        if not sign * speed > 0 or (v >= panels[i, HIGH] if up else v <= cell.v_crit):
            break
        mark = math.floor(sign * v * stretches + 1.000001) * sign / stretches
        end = min(mark, panels[i, HIGH]) if up else max(mark, panels[i, LOW])
        density = cell.epsilon / (CHARGE_END - CHARGE_START) if up and CHARGE_START <= v < CHARGE_END else 0.0
        last_g = g * math.exp(-density * (end - v)) if density else g
        last, last_closing = speed_at(panels, i, end, h, last_g)
        last += push
        rate, stalls = (last - speed) / (end - v), not sign * last > 0
        step = math.inf if stalls else (end - v) / speed * _log_ratio(last / speed - 1) if is_timed else 0.0
        moved, is_last = end - v, stalls or step >= duration - time
        if stalls and math.isinf(duration):
            # The rest of the approach closes the gate as much as one time constant here would.
            step, moved = -1 / rate, -speed / rate
            mean = closing
        else:
            if is_last:
                step = duration - time
                moved = speed * (math.expm1(rate * step) / rate if rate else step)
            growth = rate * step
            gain = math.expm1(growth) if is_last else last / speed - 1
            share = 1 / growth - 1 / gain if abs(growth) > 1e-4 else 0.5
            mean = closing + (last_closing - closing) * share * moved / (end - v)
        closed, closing = closed + mean * step, closing + (last_closing - closing) * moved / (end - v)
        if stalls and math.isinf(duration):
            moved = _stall(panels, i, v, end, h, g, density) - v
        charge, moment = charge + density * moved, moment + density * moved * (time + step / 2)
        time += step
        if is_last:
            v += moved
            break
        v, g, speed = end, last_g, last
        if up and v == cell.v_crit:
            onset, h = time, 1 - (1 - h) * math.exp(-time * tau / cell.tau_open)
        if (v == panels[i, HIGH] and i + 1 < len(panels)) if up else (v == panels[i, LOW] and i > 0):
            i += 1 if up else -1
            speed, closing = speed_at(panels, i, v, h, g)
            speed += push
    if time < duration < math.inf:  # v has come to a stand
        time, closed = duration, closed + closing * (duration - time)
    return Jump(v, h, time, onset, closed, closing, charge, moment / charge if charge > 0 else 0.0)


@inlined
def _log_ratio(x: float) -> float:
    return math.log1p(x) / x if x else 1.0


@inlined
def _stall(panels: Floats, i: int, start: float, end: float, h: float, g: float, density: float) -> float:
    """The root of dv/dt between `start` and `end`: Newton's method, kept in a bracket."""
    v, before, after = (start + end) / 2, start, end
    for _ in range(_ROOT_ITERATIONS):
        ci, cd, ci_slope, cd_slope, _, _ = forms_at(panels, i, v)
        own = g * math.exp(-density * (v - start)) if density else g
        speed = h * (ci + own * cd) - v
        before, after = (v, after) if speed * (end - start) > 0 else (before, v)
        change = speed / (1 - h * (ci_slope + own * (cd_slope - density * cd)))
        if abs(change) < 1e-9:
            return v + change
        v = v + change if (v + change - before) * (v + change - after) < 0 else (before + after) / 2
    return v
