"""The fast layer, where v moves and the gate stands still. Times here are in units of tau_out."""

import math

from asymptotics.theory.conversion import h_sldn
from ionic.base.arrays import Records
from ionic.cell.parameters import TENT, s
from ionic.numerics.compiling import inlined

# A quadratic on 0 <= x <= 1, by its values at 0, 1/2 and 1.
Quadratic = tuple[float, float, float]

_SMALLEST_ROOT = 1e-150  # steps over 0/0 at a double root
_NEAR_ZERO = 0.15  # the continued fraction is within 3e-10 up to here


@inlined
def transit(speed: Quadratic) -> float:
    """How long dx/dt = speed(x) takes from 0 to 1, and infinity if it stalls."""
    slope, discriminant = _slope_and_discriminant(speed)
    d = 2 * speed[0] + slope
    if not (min(speed[0], speed[2]) > 0 and (d > 0 or discriminant < 0)):
        return math.inf
    # The time is (2/d) atanh(sqrt(z))/sqrt(z). Near z = 0 its continued fraction is as good, and quicker.
    z = discriminant / d**2
    if d > 0 and abs(z) < _NEAR_ZERO:
        numerator = 15015 - z * (19250 - z * (5943 - z * 256))
        return 2 * numerator / (d * (15015 - z * (24255 - z * (11025 - z * 1225))))
    root = math.sqrt(abs(discriminant))
    if discriminant < 0:
        return (math.pi - 2 * math.atan(d / root)) / root
    return math.log((d + root) ** 2 / (4 * speed[0] * speed[2])) / root


@inlined
def advance(speed: Quadratic, time: float) -> float:
    """Where dx/dt = speed(x) leads from 0 in `time`, which is less than the transit."""
    slope, discriminant = _slope_and_discriminant(speed)
    root = max(math.sqrt(abs(discriminant)), _SMALLEST_ROOT)
    tangent = math.tan(root * time / 2) if discriminant < 0 else math.tanh(root * time / 2)
    return min(max(2 * speed[0] * tangent / (root - slope * tangent), 0.0), 1.0)


@inlined
def inward_line(cell: Records, h: float, g: float, v: float) -> tuple[float, float]:
    """h psi/r, the inward current over the outward one, as level + slope s on the piece of psi around `v`."""
    gate, s0 = h * (1 / h_sldn(cell)), s(cell, cell.v_sldn)
    if not 1 - cell.v_sldn < v < cell.v_sldn:
        return 0.0, gate * (1 / s0)
    slope = gate * (1 - cell.kappa + g) * (1 / (cell.kappa * (1 - s0)))
    return gate - slope * s0, slope


@inlined
def lower_knee(cell: Records) -> float:
    """The kink of psi at 1 - v_sldn."""
    # In floating point 1 - 0.9 is just below 0.1, which would leave a sliver between it and v_crit.
    return cell.v_crit if cell.v_crit + cell.v_sldn == 1 else 1 - cell.v_sldn


@inlined
def next_kink(cell: Records, v: float) -> float:
    """The first kink of psi above `v`."""
    knee = lower_knee(cell)
    return knee if v < knee else 0.5 if v < 0.5 else cell.v_sldn if v < cell.v_sldn else math.inf


@inlined
def last_kink(cell: Records, v: float) -> float:
    """The first kink of psi below `v`, or 0."""
    knee = lower_knee(cell)
    return cell.v_sldn if v > cell.v_sldn else 0.5 if v > 0.5 else knee if v > knee else 0.0


@inlined
def fall_time(cell: Records, line: tuple[float, float], high: float, low: float) -> float:
    """How long v takes from `high` down to `low` on one piece of psi, and infinity if it stalls."""
    level, slope = 1 - line[0], line[1]
    middle = (high + low) / 2
    Q = (level - slope * s(cell, high), level - slope * s(cell, middle), level - slope * s(cell, low))
    if cell["shape"] == TENT:
        return (high - low) * transit((high * Q[0], middle * Q[1], low * Q[2]))
    across = (high - low) * transit(Q)
    if math.isinf(across):
        return across
    return (math.log(high / low * math.sqrt(Q[2] / Q[0])) + 2 * slope * across) / level


@inlined
def _slope_and_discriminant(speed: Quadratic) -> tuple[float, float]:
    curvature = 2 * (speed[0] - 2 * speed[1] + speed[2])
    slope = speed[2] - speed[0] - curvature
    return slope, slope * slope - 4 * speed[0] * curvature
