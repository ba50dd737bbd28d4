"""An implicit step in every lane: take it, judge it, cut it at a kink, and choose the next."""

import math

from ionic.base.arrays import Real, Records
from ionic.cell.solver.accuracy import IMPLICIT, error_scales
from ionic.cell.solver.equations import Equations
from ionic.cell.solver.kinks import Course, charge_of_turn, locate, may_have_left, move_on
from ionic.cell.solver.rosenbrock import Step, end_slopes, interpolated, take_step
from ionic.numerics.dense import dense_output, slope_at
from ionic.numerics.simd import if_any, maximum, minimum, rough_exp2, rough_log2, where
from ionic.numerics.tableau import GAMMA

# The estimate passes through zero now and then. Part of the next cruder one keeps that from opening the step.
_OF_CRUDE_ESTIMATE = 0.3
_LEAST_PROGRESS = 0.05  # of the last stages towards their limit; see `_squared_error`
# An implicit step damps a mode that should grow once dt times its rate nears 1/GAMMA = 4.7.
_MOST_GROWTH = 3.0
_UNSAFE = 32.0  # the squared error that an unsafe step is taken to have, at least

# Per ms of tolerance: the squared Newton update, in fractions of the step, at which a crossing is found.
_ROOT_PRECISION = 1e-3
_CROSSING_SHARE = 0.15  # of the tolerance
# After a mistimed crossing the next try ends just past it, and is at any rate shorter.
_JUST_PAST, _SHORTER = 1.02, 0.7

# In powers of two.
_SAFETY, _LARGEST_RISE, _LARGEST_TREND = 0.35, 3.0, 1.5
_OF_TREND = 1.25
# A step ends this many times as late as v's tangent meets a kink, but keeps this share of its length.
_PAST_KINK, _LEAST_SHARE = 1.2, 0.1

# An explicit step does better than an implicit one of fewer decay times than this, and may be far longer.
_NOT_STIFF, _FIRST_EXPLICIT = 3.0, 16.0
_PATIENCE = 4.0  # explicit steps that stability must then hold back before the next implicit one


def implicit_step(lanes: Records, linear_pump: bool) -> Real:
    """Try one step. True in the lanes that events.py must look at."""
    dt = minimum(lanes.dt, lanes.until - lanes.t)
    equations = Equations(lanes, dt, linear_pump)
    step = take_step(equations, dt)
    end, h, z = step.end
    course, growth = Course(lanes.v, end, *end_slopes(step)), equations.growth(end, h)
    error, busy = _squared_error(lanes, step, course, growth), lanes.busy > 0.0
    accepted, longest = (error <= 1.0) & busy, where(busy, math.inf, dt)
    v = equations.bounds.clip(end)
    crossed = accepted & (abs(v - end) > 0.0)

    def cut_at_kink() -> tuple[Real, ...]:
        voltage = dense_output(course.start, end, step.stages[0])
        x = locate(voltage, 1.0, course, v, crossed, _ROOT_PRECISION * lanes.tolerance)
        h_there, z_there = interpolated(step, x)
        mistimed = crossed & _is_mistimed(step, (v, h_there, z_there), slope_at(voltage, x), lanes.tolerance)
        return (
            where(crossed, x * dt, dt),
            where(crossed, h_there, h),
            where(crossed, z_there, z),
            where(mistimed, dt * minimum(_JUST_PAST * x, _SHORTER), where(crossed, dt, longest)),
            accepted & ~mistimed,
        )

    elapsed, h, z, longest, accepted = if_any(crossed, cut_at_kink, (dt, h, z, longest, accepted))
    proposal = _proposal(lanes, dt, error, accepted)
    next_dt = minimum(where(accepted, _aimed_at_kink(step, course, proposal), proposal), longest)
    eased = accepted & ~crossed & (growth * proposal > -_NOT_STIFF * dt)
    lanes.dt = where(eased, _FIRST_EXPLICIT * proposal, next_dt)
    lanes.stiffness = where(eased, -_PATIENCE, lanes.stiffness)
    lanes.closing = maximum(-equations.first_rates[1] / dt, lanes.closing)
    return move_on(lanes, accepted, elapsed, (v, h, lanes.c + (z + equations.q * v)), eased)


def _squared_error(lanes: Records, step: Step, course: Course, growth: Real) -> Real:
    """The step's error over what it is allowed, squared. `growth` is d(dv/dt)/dv at its end."""
    equations, (k_v, k_h, k_z) = step.equations, step.stages
    speed, dh = minimum(abs(course.first), abs(course.last)), equations.first_rates[1]
    of_v, of_h, of_c = error_scales(lanes, IMPLICIT, step.dt, course.end, speed, growth, dh)
    # The last stages are Newton's iterations with the Jacobian of the step's start. If the damping has since
    # fallen, as it does towards the fold, each makes only this share of its correction.
    progress = maximum(minimum((1 / GAMMA - growth) / (1 / GAMMA - step.growth), 1.0), _LEAST_PROGRESS)
    v = maximum(_OF_CRUDE_ESTIMATE * abs(k_v[6]), abs(k_v[7])) / progress * of_v
    # The estimate cannot see a turn of v in the charge window, or that exp(-dc) is taken as a cubic.
    dc = step.end[2] + equations.q * course.end
    unseen = charge_of_turn(lanes, equations.bounds, course) + (dc * dc) * (dc * dc) * (1 / 24)
    h, c = k_h[7] * of_h, (abs(k_z[7]) + unseen) * of_c
    error = v * v + (h * h + c * c)
    unsafe = may_have_left(equations.bounds, course) | (step.growth > _MOST_GROWTH)
    return where(unsafe & (error < _UNSAFE), _UNSAFE, error)


def _is_mistimed(step: Step, there: tuple[Real, Real, Real], slope: Real, tolerance: Real) -> Real:
    """Whether a crossing is off, judged by how far the dense output's `slope` fails the equation `there`.

    A stiff step can be right at its end and wrong inside.
    """
    rate, _, _ = step.equations.rates(there, lambda term, _: term)
    return abs(rate - slope) * step.dt > _CROSSING_SHARE * tolerance * abs(slope) * (1.0 + abs(step.growth))


def _proposal(lanes: Records, dt: Real, error: Real, accepted: Real) -> Real:
    """Gustafsson's predictive control, in logarithms: an ideal step that shrinks will go on shrinking."""
    change = -0.1 * rough_log2(maximum(minimum(error, 1e12), 1e-12))  # NaN counts as large
    ideal, first_dt = rough_log2(dt) + change, lanes.first_dt
    trend = where(accepted & (first_dt > 0.0), ideal - lanes.ideal_dt, 0.0)
    trend = maximum(minimum(_OF_TREND * trend, 0.0), -_LARGEST_TREND)
    proposal = dt * rough_exp2(minimum(change - _SAFETY + trend, _LARGEST_RISE))
    # A step that was cut short to land on `until` is no reason for the next to be short.
    proposal = where(accepted & (dt < lanes.dt), maximum(proposal, lanes.dt), proposal)
    lanes.ideal_dt = where(accepted, ideal, lanes.ideal_dt)
    lanes.first_dt = where(accepted & (first_dt <= 0.0), proposal, first_dt)
    return proposal


def _aimed_at_kink(step: Step, course: Course, proposal: Real) -> Real:
    """What lies beyond a kink is thrown away, and should not get the next step rejected."""
    bounds = step.equations.bounds
    way = where(course.last > 0.0, bounds.high, bounds.low) - course.end
    to_kink = way * (_PAST_KINK * step.dt / course.last)
    return where(to_kink > 0.0, minimum(maximum(to_kink, _LEAST_SHARE * proposal), proposal), proposal)
