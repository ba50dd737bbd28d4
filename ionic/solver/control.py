"""Take a step in every lane: judge it, cut it at a kink, and choose the next. No lane branches on its own.

Errors are weighed by the shift in time that they amount to, because the tolerance is on the APD.
"""

from ionic.arrays import Real, Records
from ionic.compiling import inlined
from ionic.solver.equations import Expansion, State, expand, jacobian
from ionic.solver.rosenbrock import Dense, dense_output, locate, slope_at, step, value_at
from ionic.solver.simd import bits, load, maximum, minimum, rough_exp2, rough_log2, store, where


@inlined
def advance(lanes: Records, tolerance: float, nonlinear: bool | None) -> int:
    """Try one step. Returns a bit for each lane that met a kink, reached `until` or has no steps left."""
    t, until = load(lanes.t), load(lanes.until)
    dt = minimum(load(lanes.dt), until - t)
    start, y, f = expand(lanes, nonlinear)
    J = jacobian(lanes, start, y, nonlinear)
    end, estimate, k = step(lanes, start, y, f, J, dt, nonlinear)

    voltage = dense_output(y[0], end[0], k[0])
    error = _squared_error(lanes, start, y, f, J.vv, dt, end, estimate, voltage, tolerance)
    error = where(_is_unsafe(lanes, voltage, end[0], J.vv * dt), maximum(32.0, error), error)
    busy = load(lanes.busy) > 0.0
    accepted = (error <= 1.0) & busy
    _choose_next_step(lanes, dt, error, accepted)

    v, h, z = end
    t_new = where(dt < until - t, t + dt, until)
    kink = minimum(maximum(v, load(lanes.low)), load(lanes.high))
    crossed = accepted & (abs(v - kink) > 0.0)
    if bits(crossed):
        x = locate(voltage, v, kink, crossed, lanes.tune[9] * tolerance)
        t_new = where(crossed, minimum(t + x * dt, until), t_new)
        h = where(crossed, value_at(dense_output(y[1], h, k[1]), x), h)
        z = where(crossed, value_at(dense_output(y[2], z, k[2]), x), z)

    store(lanes.t, where(accepted, t_new, t))
    store(lanes.v, where(accepted, kink, y[0]))
    store(lanes.h, where(accepted, h, y[1]))
    store(lanes.c, where(accepted, maximum(start.c + (z + start.q * kink), 0.0), start.c))
    steps_left = load(lanes.steps_left) - 1.0
    store(lanes.steps_left, steps_left)
    return bits(crossed | (accepted & (t_new >= until)) | (busy & (steps_left <= 0.0)))


@inlined
def _squared_error(
    lanes: Records,
    start: Expansion,
    y: State,
    f: State,
    growth: Real,
    dt: Real,
    end: State,
    estimate: State,
    voltage: Dense,
    tolerance: float,
) -> Real:
    """The step's error over what it is allowed, squared."""
    T = lanes.tune
    first, last = voltage.p1, slope_at(voltage, 1.0)
    speed = minimum(abs(first), abs(last)) / dt
    scale = minimum(T[0] * speed + T[1] * maximum(-growth, 0.0) + T[2] * load(lanes.slow_rate), T[3])
    v_error = estimate[0] / scale

    slow_rate = load(lanes.slow_rate)
    h_error = estimate[1] / (T[4] * maximum(-f[1], (y[1] + load(lanes.h_floor)) * slow_rate))

    # Two things that the estimate cannot see: v turning in the charge window, and the cubic for exp(-dc).
    against = where(f[0] > 0.0, -minimum(first, last), maximum(first, last))
    dc = end[2] + start.q * end[0]
    unseen = load(lanes.charging) * maximum(against, 0.0) + (dc * dc) * (dc * dc) * (1 / 24)
    c_error = (abs(estimate[2]) + unseen) / (T[5] * (1.0 + start.c) * slow_rate)

    return (v_error * v_error + h_error * h_error + c_error * c_error) * (1 / tolerance**2)


@inlined
def _is_unsafe(lanes: Records, voltage: Dense, end: Real, growth: Real) -> Real:
    """Whether a step may have crossed a kink and come back, or have damped a mode that should grow."""
    first, last = voltage.p1, slope_at(voltage, 1.0)
    # The tangents at both ends bound a turning point between them.
    forward, backward = voltage.start + first, end - last
    high, low = load(lanes.high), load(lanes.low)
    over = (minimum(forward, backward) > high) & (end <= high)
    under = (maximum(forward, backward) < low) & (end >= low)
    return over | under | (growth > lanes.tune[10])


@inlined
def _choose_next_step(lanes: Records, dt: Real, squared_error: Real, accepted: Real) -> None:
    """Gustafsson's predictive control, in logarithms: the ideal step is taken to keep its trend."""
    T = lanes.tune
    change = -0.1 * rough_log2(maximum(minimum(squared_error, 1e12), 1e-12))  # NaN counts as large
    ideal = rough_log2(dt) + change
    first_dt = load(lanes.first_dt)
    trend = where(accepted & (first_dt > 0.0), ideal - load(lanes.ideal_dt), 0.0)
    trend = maximum(minimum(T[7] * trend, T[8] * trend), -1.0)
    proposal = dt * rough_exp2(minimum(change + trend - T[6], T[11]))
    # A step that was cut short to land on `until` is no reason for the next to be short.
    proposal = where(accepted & (dt < load(lanes.dt)), maximum(proposal, load(lanes.dt)), proposal)
    store(lanes.dt, proposal)
    store(lanes.ideal_dt, where(accepted, ideal, load(lanes.ideal_dt)))
    store(lanes.first_dt, where(accepted & (first_dt <= 0.0), proposal, first_dt))
