"""Where a step must end: at a kink of its region, or at an edge of the charge window if v is rising.

A falling v brings in no charge, so it passes the window's edges without a stop.
"""

from collections.abc import Sequence
from typing import NamedTuple

from ionic.base.arrays import Real, Records
from ionic.cell.parameters import CHARGE_END, CHARGE_START
from ionic.cell.solver.regions import SLACK
from ionic.numerics.dense import MAX_ROOT_ITERATIONS
from ionic.numerics.simd import maximum, minimum, where, while_any

OPENS, CLOSES = CHARGE_START * (1 + SLACK), CHARGE_END * (1 + SLACK)
_FLATTEST = 0.3  # a start that is flatter than this share of the chord says little about the crossing


class Bounds(NamedTuple):
    """The voltages between which a step's formula holds."""

    low: Real
    high: Real
    rising: Real
    q: Real  # dc/dv

    def clip(self, v: Real) -> Real:
        return minimum(maximum(v, self.low), self.high)


class Course(NamedTuple):
    """v at the ends of a step, and its slopes there times the step's length."""

    start: Real
    end: Real
    first: Real
    last: Real


def bounds_of(lanes: Records, dv: Real) -> Bounds:
    v, rising = lanes.v, dv > 0.0
    ahead, before = rising & (v < CLOSES), v < OPENS
    high = where(ahead, minimum(where(before, OPENS, CLOSES), lanes.high), lanes.high)
    return Bounds(lanes.low, high, rising, where(ahead & ~before, lanes.charging, 0.0))


def may_have_left(bounds: Bounds, v: Course) -> Real:
    """Whether v may have crossed a bound and come back. The tangents at its ends bound a turn."""
    forward, backward = v.start + v.first, v.end - v.last
    over = (minimum(forward, backward) > bounds.high) & (v.end <= bounds.high)
    under = (maximum(forward, backward) < bounds.low) & (v.end >= bounds.low)
    return over | under


def charge_of_turn(lanes: Records, bounds: Bounds, v: Course) -> Real:
    """The most that c is off by, because v turned in the window and the step's formula did not."""
    rise, fall = maximum(maximum(v.first, v.last), 0.0), minimum(minimum(v.first, v.last), 0.0)
    near = (minimum(v.start, v.end) - rise < CLOSES) & (maximum(v.start, v.end) + rise > OPENS)
    missed = near & (~bounds.rising | (v.first < 0.0))
    return lanes.charging * where(bounds.q > 0.0, -fall, where(missed, rise, 0.0))


def evaluate(terms: Sequence[Real], x: Real) -> tuple[Real, Real]:
    """A polynomial's value and slope. The constant term comes first."""
    square = x * x
    # The even and the odd terms do not wait for each other.
    (even, of_even), (odd, of_odd) = _horner(terms[::2], square), _horner(terms[1::2], square)
    return even + x * odd, odd + (x + x) * (of_even + x * of_odd)


def _horner(terms: Sequence[Real], x: Real) -> tuple[Real, Real]:
    value, slope = terms[-1] * x + terms[-2], terms[-1]
    for term in terms[-3::-1]:
        value, slope = value * x + term, slope * x + value
    return value, slope


def locate(
    terms: Sequence[Real], length: Real, v: Course, level: Real, wanted: Real, precision: Real
) -> Real:
    """`dense.locate` from 0 to `length`, in the `wanted` lanes. A lane keeps its x while the others go on."""
    direction = v.end - v.start

    def improve(wanted: Real, x: Real, before: Real, after: Real, count: Real) -> tuple[Real, ...]:
        value, slope = evaluate(terms, x)
        passed = (value - level) * direction > 0.0
        before, after = where(passed, before, x), where(passed, x, after)
        update = (value - level) / slope
        newton = x - update
        inside = (before <= newton) & (newton <= after)
        x = where(wanted, where(inside, newton, 0.5 * (before + after)), x)
        unsure = where(inside, update * update, (after - before) * length) > precision
        return wanted & unsure & (count < MAX_ROOT_ITERATIONS), x, before, after, count + 1.0

    # The first guess is from the hyperbola through both ends that has v's first slope.
    way, tangent = level - v.start, maximum(v.first / direction, _FLATTEST)
    guess = maximum(minimum(way / (tangent * (v.end - level) + way), 1.0), 0.0)
    return while_any(improve, wanted, length * guess, 0.0, length, 1.0)[1]


def move_on(lanes: Records, accepted: Real, elapsed: Real, state: Sequence[Real], switches: Real) -> Real:
    """Keep the `accepted` steps. True in the lanes that met an event, or that ran out of steps."""
    v, h, c = state
    t = where(elapsed < lanes.until - lanes.t, lanes.t + elapsed, lanes.until)
    has_event = (v <= lanes.low) | (v >= lanes.high) | (t >= lanes.until) | switches
    lanes.t = where(accepted, t, lanes.t)
    lanes.excited = where(accepted & (v >= CLOSES), minimum(t, lanes.excited), lanes.excited)
    lanes.v, lanes.h = where(accepted, v, lanes.v), where(accepted, h, lanes.h)
    lanes.c = where(accepted, maximum(c, 0.0), lanes.c)
    lanes.steps_left = lanes.steps_left - 1.0
    return (accepted & has_event) | ((lanes.busy > 0.0) & (lanes.steps_left <= 0.0))
