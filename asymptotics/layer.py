"""The fast layer, where v moves and the gate stands still. Times here are in units of tau_out."""

import math

from asymptotics.conversion import h_sldn
from ionic.arrays import Records
from ionic.cell import TENT, s
from ionic.compiling import inlined

# A quadratic on 0 <= x <= 1, by its values at 0, 1/2 and 1.
Quadratic = tuple[float, float, float]

# These step over removable singularities, at a cost below 1e-7 in the result.
_SMALLEST_ROOT, _SMALLEST_LEVEL = 1e-150, 1e-8


@inlined
def transit(speed: Quadratic) -> float:
    """How long dx/dt = speed(x) takes from 0 to 1, and infinity if it stalls."""
    slope, discriminant, root = _roots(speed)
    middle = 2 * speed[0] + slope
    if not min(speed[0], speed[2]) > 0:
        return math.inf
    if discriminant < 0:
        return 2 * math.atan2(root, middle) / root
    return math.log1p(root * (middle + root) / (2 * speed[0] * speed[2])) / root if middle > 0 else math.inf


@inlined
def advance(speed: Quadratic, time: float) -> float:
    """Where dx/dt = speed(x) leads from 0 in `time`, which is less than the transit."""
    slope, discriminant, root = _roots(speed)
    tangent = math.tan(root * time / 2) if discriminant < 0 else math.tanh(root * time / 2)
    return min(max(2 * speed[0] * tangent / (root - slope * tangent), 0.0), 1.0)


@inlined
def inward_line(cell: Records, h: float, c: float, v: float) -> tuple[float, float]:
    """The inward current over the outward one, h psi/r, as level + slope s on the piece of psi around `v`."""
    gate, s0 = h / h_sldn(cell), s(cell, cell.v_sldn)
    if not 1 - cell.v_sldn < v < cell.v_sldn:
        return 0.0, gate / s0
    slope = gate * (1 - cell.kappa + math.exp(-c) / cell.beta) / (cell.kappa * (1 - s0))
    return gate - slope * s0, slope


@inlined
def fall_time(cell: Records, h: float, c: float, high: float, low: float) -> float:
    """How long v takes to fall from `high` to `low` with no stimulus, and infinity if it stalls."""
    time = 0.0
    for kink in (cell.v_sldn, 0.5, 1 - cell.v_sldn, 0.0):
        end = max(kink, low)
        if end < high:
            level, slope = inward_line(cell, h, c, (high + end) / 2)
            time += _fall_on_piece(cell, 1 - level, slope, high, end)
            high = end
    return time


@inlined
def _fall_on_piece(cell: Records, level: float, slope: float, high: float, low: float) -> float:
    """The integral of dv/(v Q) with Q = level - slope s(v), in closed form."""
    level = level if abs(level) > _SMALLEST_LEVEL else _SMALLEST_LEVEL
    middle = (high + low) / 2
    Q = (level - slope * s(cell, high), level - slope * s(cell, middle), level - slope * s(cell, low))
    if cell["shape"] == TENT:
        return (high - low) * transit((high * Q[0], middle * Q[1], low * Q[2]))
    across = (high - low) * transit(Q)
    if math.isinf(across):
        return across
    return (math.log(high / low * math.sqrt(Q[2] / Q[0])) + 2 * slope * across) / level


@inlined
def _roots(speed: Quadratic) -> tuple[float, float, float]:
    """The slope at 0, the discriminant, and the square root of its size."""
    curvature = 2 * (speed[0] - 2 * speed[1] + speed[2])
    slope = speed[2] - speed[0] - curvature
    discriminant = slope * slope - 4 * speed[0] * curvature
    return slope, discriminant, max(math.sqrt(abs(discriminant)), _SMALLEST_ROOT)
