"""Whether a step is good enough, and how long the next should be.

The tolerance is on the APD, so an error is weighed by the shift in time that it amounts to: it is divided by
a rate. The weights were chosen on random cells; `python -m benchmarks.accuracy` measures them on others.
"""

from ionic.base.arrays import Real, Records
from ionic.cell.parameters import s
from ionic.cell.solver.rosenbrock import Step
from ionic.numerics.compiling import inlined
from ionic.numerics.dense import Dense, slope_at
from ionic.numerics.simd import maximum, minimum, rough_exp2, rough_log2, where
from ionic.numerics.tableau import GAMMA

# What one step may add to the error of v, per ms of tolerance, is a sum of three rates, up to a cap.
_OF_SPEED, _OF_DAMPING, _OF_GATE_RATE, _V_CAP = 0.25, 0.05, 0.4, 0.05
# Damping earns less near the kink below, where an error has no time left to decay.
_OF_ROOM = 0.25
_H_SHARE, _CROSSING_SHARE = 0.15, 0.35
# The estimate passes through zero now and then. Part of the next cruder one keeps that from opening the step.
_OF_CRUDE_ESTIMATE = 0.2
_LEAST_PROGRESS = 0.05  # of the last stages towards their limit; see `_voltage_error`
# An implicit step damps a mode that should grow once dt times its rate nears 1/GAMMA = 4.7.
_MOST_GROWTH = 3.0
_UNSAFE = 32.0  # the squared error that an unsafe step is taken to have, at least

# How much each of the four ways counts in which an error outgrows its shift in time; see `step_tolerance`.
_OF_LAG, _OF_SLOW_TOP, _OF_SLOW_END, _OF_SPIKE = 2.0, 0.1, 2.5, 0.1
_ROUNDING = 1e-10  # ms; a tolerance below this asks for digits that there are not

# In powers of two.
_SAFETY, _LARGEST_RISE, _LARGEST_TREND = 0.25, 3.0, 0.85
_OF_TREND = 1.2

# A step ends this many times as late as v's tangent meets a kink, but keeps this share of its length.
_PAST_KINK, _LEAST_SHARE = 1.2, 0.2


@inlined
def step_tolerance(cell: Records, tolerance: float) -> float:
    """What the steps of this cell are held to, so that its beats are within `tolerance`.

    An error is only a shift in time while v keeps up with h, and so moves the cell along its own path.
    """
    ratio = cell.tau_sclose / cell.tau_fclose
    # A gate that outruns v above v_sldn hands its error to the slow closing, which takes long to undo it.
    lag = _OF_LAG * ratio * (cell.tau_out / (cell.tau_out + cell.tau_fclose)) ** 2
    # A gate that is slowest at the top has a rate there that hangs on v.
    slow_top = _OF_SLOW_TOP / (ratio * s(cell, cell.v_sldn))
    # v may pass v_crit more slowly than the gate's rate, which its error is otherwise weighed by.
    slow_end = _OF_SLOW_END * cell.tau_out / (cell.v_crit * max(cell.tau_sclose, cell.tau_fclose))
    # With v_sldn near 1/2 the inward current has a narrow spike, which the plateau ends on.
    spike = _OF_SPIKE / (cell.v_sldn - 0.5)
    return max(tolerance / max(1.0, lag, slow_top, slow_end, spike), min(tolerance, _ROUNDING))


def squared_error(lanes: Records, step: Step, tolerance: Real) -> Real:
    """The step's error over what it is allowed, squared."""
    first, last = step.voltage.p1, slope_at(step.voltage, 1.0)
    v = _voltage_error(lanes, step, minimum(abs(first), abs(last)))
    h = _gate_error(lanes, step)
    c = _concentration_error(lanes, step, first, last)
    error = (v * v + h * h + c * c) * (1.0 / (tolerance * tolerance))
    unsafe = _may_have_left(lanes, step.voltage, step.end[0]) | (step.equations.jacobian.vv > _MOST_GROWTH)
    return where(unsafe, where(error < _UNSAFE, _UNSAFE, error), error)


def _voltage_error(lanes: Records, step: Step, speed: Real) -> Real:
    room = maximum(step.end[0] - lanes.low, 0.0)
    damping = minimum(_OF_ROOM * room, _OF_DAMPING) * maximum(-step.equations.jacobian.vv, 0.0)
    rate = _OF_SPEED * speed + damping + _OF_GATE_RATE * (lanes.slow_rate * step.dt)
    # The last stages are Newton's iterations with the Jacobian of the step's start. If the damping has since
    # fallen, as it does towards the fold, each makes only this share of its correction.
    at_start, at_end = 1 / GAMMA - step.equations.jacobian.vv, 1 / GAMMA - step.equations.growth(step.end)
    progress = maximum(minimum(at_end / at_start, 1.0), _LEAST_PROGRESS)
    k = step.stages[0]
    estimate = maximum(_OF_CRUDE_ESTIMATE * abs(k[6]), abs(k[7]))
    return estimate * step.dt / (minimum(rate, _V_CAP * step.dt) * progress)


def _gate_error(lanes: Records, step: Step) -> Real:
    slowest = (lanes.h + lanes.h_floor) * (lanes.slow_rate * step.dt)
    return step.stages[1][7] * (step.dt / (_H_SHARE * maximum(-step.equations.first_rates[1], slowest)))


def _concentration_error(lanes: Records, step: Step, first: Real, last: Real) -> Real:
    """With what the estimate cannot see: v turning in the charge window, and the cubic exp(-dc)."""
    against = where(step.equations.first_rates[0] > 0.0, -minimum(first, last), maximum(first, last))
    dc = step.end[2] + step.equations.q * step.end[0]
    unseen = lanes.charging * maximum(against, 0.0) + (dc * dc) * (dc * dc) * (1 / 24)
    return (abs(step.stages[2][7]) + unseen) / ((1.0 + step.equations.c) * lanes.slow_rate)


def _may_have_left(lanes: Records, voltage: Dense, end: Real) -> Real:
    """Whether v may have crossed a kink and come back. The tangents at its ends bound a turn."""
    forward, backward = voltage.start + voltage.p1, end - slope_at(voltage, 1.0)
    high, low = lanes.high, lanes.low
    over = (minimum(forward, backward) > high) & (end <= high)
    under = (maximum(forward, backward) < low) & (end >= low)
    return over | under


def is_mistimed(step: Step, x: Real, rate_there: Real, tolerance: Real) -> Real:
    """Whether the crossing at `x` is off, judged by how far the dense output fails the equation there.

    A stiff step can be right at its end and wrong inside.
    """
    slope = slope_at(step.voltage, x)
    defect = rate_there - slope
    allowed = _CROSSING_SHARE * tolerance * abs(slope) * (1.0 + abs(step.equations.jacobian.vv))
    return abs(defect) * step.dt > allowed


def choose_next_step(lanes: Records, step: Step, error: Real, accepted: Real, longest: Real) -> None:
    """Gustafsson's predictive control, in logarithms: an ideal step that shrinks will go on shrinking."""
    dt = step.dt
    change = -0.1 * rough_log2(maximum(minimum(error, 1e12), 1e-12))  # NaN counts as large
    ideal = rough_log2(dt) + change
    first_dt = lanes.first_dt
    trend = where(accepted & (first_dt > 0.0), ideal - lanes.ideal_dt, 0.0)
    trend = maximum(minimum(_OF_TREND * trend, 0.0), -_LARGEST_TREND)
    proposal = dt * rough_exp2(minimum(change - _SAFETY + trend, _LARGEST_RISE))
    # A step that was cut short to land on `until` is no reason for the next to be short.
    proposal = where(accepted & (dt < lanes.dt), maximum(proposal, lanes.dt), proposal)
    # What lies beyond a kink is thrown away, and should not get the step rejected.
    v, slope = step.end[0], slope_at(step.voltage, 1.0)
    to_kink = (where(slope > 0.0, lanes.high, lanes.low) - v) * (_PAST_KINK * dt / slope)
    aimed = where(accepted & (to_kink > 0.0), maximum(to_kink, _LEAST_SHARE * proposal), proposal)
    lanes.dt = minimum(minimum(aimed, proposal), longest)
    lanes.ideal_dt = where(accepted, ideal, lanes.ideal_dt)
    lanes.first_dt = where(accepted & (first_dt <= 0.0), proposal, first_dt)
