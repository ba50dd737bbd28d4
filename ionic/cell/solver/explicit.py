"""An explicit step in every lane: as far along the Taylor series as its last terms allow, or to a kink."""

from ionic.base.arrays import Real, Records
from ionic.cell.solver.accuracy import EXPLICIT, error_scales
from ionic.cell.solver.equations import Equations
from ionic.cell.solver.kinks import Course, charge_of_turn, evaluate, locate, may_have_left, move_on
from ionic.cell.solver.taylor import ORDER, Series, expand
from ionic.numerics.simd import if_any, maximum, minimum, rough_exp2, rough_log2, where

# The last term passes through zero now and then. Part of the one before keeps that from opening the step.
_OF_TERM_BEFORE = 0.5
_LARGEST_DEFECT = 3.0  # the error that the defect may imply, over what the last term may be
_HUGE = 1e36  # a series whose last term is this many times too large is expanded again, over less time
# Per ms of tolerance: the squared Newton update, in ms, over the step's length, at which a crossing is found.
_ROOT_PRECISION = 2.5e-3
_OF_TURN = 0.3  # the charge that a turn may miss, per ms of tolerance and of the slow rate
# A step of this many decay times is near the series' limit of stability, and an implicit one would be longer.
_STIFF = 3.0
_SHORTER, _LARGEST_RISE, _FIRST_IMPLICIT = 0.6, 16.0, 2.0  # the next step over this one


def explicit_step(lanes: Records, linear_pump: bool) -> Real:
    """Try one step. True in the lanes that events.py must look at."""
    dt = minimum(lanes.dt, lanes.until - lanes.t)
    equations = Equations(lanes, dt, linear_pump)
    series, bounds, busy = expand(lanes, equations), equations.bounds, lanes.busy > 0.0
    growth = equations.growth(lanes.v, lanes.h)
    of_v, of_h, of_c = error_scales(lanes, EXPLICIT, dt, lanes.v, abs(series.v[1]), growth, series.h[1])
    length, is_known = _reach(series, equations.q, of_v, of_h, of_c)
    end, slope = evaluate(series.v, length)
    course = Course(lanes.v, end, series.v[1] * length, slope * length)
    charge_holds = charge_of_turn(lanes, bounds, course) < _OF_TURN * lanes.tolerance * lanes.slow_rate
    accepted = busy & is_known & charge_holds & ~may_have_left(bounds, course)
    v = bounds.clip(end)
    crossed = accepted & (abs(v - end) > 0.0)

    def cut_at_kink() -> tuple[Real, ...]:
        precision = _ROOT_PRECISION * lanes.tolerance * length / dt
        x = where(crossed, locate(series.v, length, course, v, crossed, precision), length)
        return x, *evaluate(series.v, x)

    x, end, slope = if_any(crossed, cut_at_kink, (length, end, slope))
    # v is put on the kink, and c moves with it, so that each upstroke brings in exactly epsilon.
    h, c = evaluate(series.h, x)[0], evaluate(series.c, x)[0] + equations.q * (v - end)
    # Small last terms can mislead. How far the series fails the equations at its end cannot.
    defect = abs(equations.dv(end, h, evaluate(series.memory, x)[0]) - slope) * (of_v * x * (1 / (ORDER + 1)))
    if not linear_pump:
        c, error = _near_empty(equations, series, x, c)
        defect = defect + error * of_c
    accepted = accepted & (defect < _LARGEST_DEFECT)

    # Past its limit of stability a series swings about the nullcline, and may so return over a kink at once.
    swung = crossed & (course.first * (course.end - course.start) < 0.0)
    held_back = accepted & (where(swung, growth * length, equations.growth(v, h) * x) < -_STIFF)
    lanes.stiffness = lanes.stiffness + where(held_back, 1.0, 0.0)
    is_stiff, taken = lanes.stiffness > 0.0, length * dt
    longest = maximum(_LARGEST_RISE * taken, where(length < 1.0, 0.0, lanes.dt))
    proposal = where(accepted, where(is_stiff, _FIRST_IMPLICIT * taken, longest), _SHORTER * taken)
    lanes.dt = where(busy, proposal, lanes.dt)
    lanes.closing = maximum(-series.h[1] / dt, lanes.closing)
    return move_on(lanes, accepted, x * dt, (v, h, c), is_stiff)


def _near_empty(equations: Equations, series: Series, x: Real, c: Real) -> tuple[Real, Real]:
    """c at `x`, and its error. c^pump_power has no series at c = 0, and one from above goes on past empty."""
    power = evaluate(series.power, x)[0]
    defect, is_empty = abs(equations.power(c) - power) * (equations.pump * x), power < 0.0
    return where(is_empty, 0.0, c), where(is_empty, abs(c), defect)


def _reach(series: Series, q: Real, of_v: Real, of_h: Real, of_c: Real) -> tuple[Real, Real]:
    """The share of the step at which the last terms are as large as the errors may be, and if it is known."""
    v, h, c, *_ = series
    before = abs(v[-2]) * (_OF_TERM_BEFORE * of_v)
    last = abs(v[-1]) * of_v + abs(h[-1]) * of_h + abs(c[-1] - q * v[-1]) * of_c

    def halvings(excess: Real, power: int) -> Real:
        return rough_log2(maximum(minimum(excess, _HUGE), 1.0)) * (1 / power)

    return rough_exp2(-maximum(halvings(before, ORDER - 1), halvings(last, ORDER))), last < _HUGE
