"""Take a step in every lane: judge it, cut it at a kink, and choose the next. No lane branches on its own."""

import math

from ionic.base.arrays import Real, Records
from ionic.cell.solver.accuracy import choose_next_step, is_mistimed, squared_error
from ionic.cell.solver.equations import Equations
from ionic.cell.solver.rosenbrock import Step, take_step
from ionic.numerics.dense import MAX_ROOT_ITERATIONS, Dense, slope_at, value_at, weighted_sum
from ionic.numerics.simd import if_any, maximum, minimum, where, while_any
from ionic.numerics.tableau import H

# Per ms of tolerance: the squared Newton update, in fractions of the step, at which a crossing is found.
_ROOT_PRECISION = 1e-3
# After a mistimed crossing the next try ends just past it, and is at any rate shorter.
_JUST_PAST, _SHORTER = 1.02, 0.7


def advance(lanes: Records, linear_pump: bool) -> Real:
    """Try one step. True in each lane that met a kink, reached `until` or has no steps left."""
    dt = minimum(lanes.dt, lanes.until - lanes.t)
    equations = Equations(lanes, dt, linear_pump)
    step = take_step(equations, dt)
    error = squared_error(lanes, step, lanes.tolerance)
    busy = lanes.busy > 0.0
    accepted = (error <= 1.0) & busy

    v, h, z = step.end
    kept = minimum(maximum(v, lanes.low), lanes.high)
    crossed = accepted & (abs(v - kept) > 0.0)
    t = where(dt < lanes.until - lanes.t, lanes.t + dt, lanes.until)
    longest = where(busy, math.inf, dt)

    def cut_at_kink() -> tuple[Real, ...]:
        x = _locate(step.voltage, v, kept, crossed, _ROOT_PRECISION * lanes.tolerance)
        h_there, z_there = _interpolated(step, x)
        rate, _, _ = equations.rates((kept, h_there, z_there), lambda term, _: term)
        mistimed = crossed & is_mistimed(step, x, rate, lanes.tolerance)
        return (
            where(crossed, minimum(lanes.t + x * dt, lanes.until), t),
            where(crossed, h_there, h),
            where(crossed, z_there, z),
            where(mistimed, dt * minimum(_JUST_PAST * x, _SHORTER), longest),
            accepted & ~mistimed,
        )

    t, h, z, longest, accepted = if_any(crossed, cut_at_kink, (t, h, z, longest, accepted))
    choose_next_step(lanes, step, error, accepted, longest)
    lanes.t = where(accepted, t, lanes.t)
    lanes.v, lanes.h = where(accepted, kept, lanes.v), where(accepted, h, lanes.h)
    lanes.c = where(accepted, maximum(lanes.c + (z + equations.q * kept), 0.0), lanes.c)
    lanes.closing = maximum(-equations.first_rates[1] / dt, lanes.closing)
    lanes.steps_left = lanes.steps_left - 1.0
    return (accepted & (crossed | (t >= lanes.until))) | (busy & (lanes.steps_left <= 0.0))


def _locate(p: Dense, end: Real, level: Real, wanted: Real, precision: Real) -> Real:
    """`dense.locate` in the `wanted` lanes. A lane that has found its x keeps it while the others go on."""
    direction = end - p.start

    def improve(wanted: Real, x: Real, before: Real, after: Real, count: Real) -> tuple[Real, ...]:
        miss = value_at(p, x) - level
        passed = miss * direction > 0.0
        before, after = where(passed, before, x), where(passed, x, after)
        update = miss / slope_at(p, x)
        newton = x - update
        inside = (before <= newton) & (newton <= after)
        x = where(wanted, where(inside, newton, 0.5 * (before + after)), x)
        unsure = where(inside, update * update, after - before) > precision
        return wanted & unsure & (count < MAX_ROOT_ITERATIONS), x, before, after, count + 1.0

    guess = maximum(minimum((level - p.start) / direction, 1.0), 0.0)
    return while_any(improve, wanted, guess, 0.0, 1.0, 1.0)[1]


def _interpolated(step: Step, x: Real) -> list[Real]:
    """h and z at `x`. They share the weights of the stages there."""
    weights = tuple(a + x * (b + x * c) for a, b, c in zip(*H, strict=True))
    return [
        start + x * ((end - start) + (1.0 - x) * weighted_sum(weights, k))
        for start, end, k in zip(step.equations.start[1:], step.end[1:], step.stages[1:], strict=True)
    ]
