"""Take a step in every lane: judge it, cut it at a kink, and choose the next. No lane branches on its own."""

import math

from ionic.base.arrays import Records
from ionic.cell.solver.accuracy import choose_next_step, is_mistimed, squared_error
from ionic.cell.solver.equations import rates
from ionic.cell.solver.rosenbrock import take_step
from ionic.numerics.compiling import inlined
from ionic.numerics.dense import dense_output, locate, value_at
from ionic.numerics.simd import bits, load, maximum, minimum, store, where

# Per ms of tolerance: the squared Newton update, in fractions of the step, at which a crossing is found.
_ROOT_PRECISION = 1e-3
# After a mistimed crossing the next try ends just past it, and is at any rate shorter.
_JUST_PAST, _SHORTER = 1.02, 0.7


@inlined
def advance(lanes: Records, nonlinear: bool | None) -> int:
    """Try one step. Returns a bit for each lane that met a kink, reached `until` or has no steps left."""
    t, until, tolerance = load(lanes.t), load(lanes.until), load(lanes.tolerance)
    dt = minimum(load(lanes.dt), until - t)
    step = take_step(lanes, dt, nonlinear)
    error = squared_error(lanes, step, tolerance)
    busy = load(lanes.busy) > 0.0
    accepted = (error <= 1.0) & busy

    v, h, z = step.end
    t_new = where(dt < until - t, t + dt, until)
    kept = minimum(maximum(v, load(lanes.low)), load(lanes.high))
    crossed = accepted & (abs(v - kept) > 0.0)
    longest = where(busy, math.inf, dt)
    if bits(crossed):
        x = locate(step.voltage, v, kept, crossed, _ROOT_PRECISION * tolerance)
        t_new = where(crossed, minimum(t + x * dt, until), t_new)
        h = where(crossed, value_at(dense_output(step.start[1], h, step.stages[1]), x), h)
        z = where(crossed, value_at(dense_output(step.start[2], z, step.stages[2]), x), z)
        there = rates(lanes, step.expansion, (kept, h, z), nonlinear)
        mistimed = crossed & is_mistimed(step, x, there, tolerance)
        longest = where(mistimed, dt * minimum(_JUST_PAST * x, _SHORTER), longest)
        accepted, crossed = accepted & ~mistimed, crossed & ~mistimed
    choose_next_step(lanes, dt, error, accepted, longest)

    c, q = step.expansion.c, step.expansion.q
    store(lanes.t, where(accepted, t_new, t))
    store(lanes.v, where(accepted, kept, step.start[0]))
    store(lanes.h, where(accepted, h, step.start[1]))
    store(lanes.c, where(accepted, maximum(c + (z + q * kept), 0.0), c))
    store(lanes.closing, maximum(-step.rates[1], load(lanes.closing)))
    steps_left = load(lanes.steps_left) - 1.0
    store(lanes.steps_left, steps_left)
    return bits(crossed | (accepted & (t_new >= until)) | (busy & (steps_left <= 0.0)))
