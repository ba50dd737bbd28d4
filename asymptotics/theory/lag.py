"""What v's distance from its nullcline adds to the fast closing. docs/derivation.md, "The lag"."""

import math

from asymptotics.theory.conversion import h_sldn, h_star
from asymptotics.theory.layer import fall_time, inward_line
from asymptotics.theory.limit import plateau_v
from ionic.base.arrays import Records
from ionic.cell.parameters import TENT, s
from ionic.numerics.compiling import inlined


@inlined
def lag(cell: Records, v: float, h: float) -> tuple[float, float]:
    """The ms that a beat gains on its way from (v, h) to the knee, and the size of what that leaves out."""
    if h <= h_sldn(cell):
        return 0.0, 0.0
    top, weight = plateau_v(cell, h, 0.0), h_star(cell) / (h - h_star(cell))
    jump = math.log(top / v)
    line = inward_line(cell, h_star(cell), 0.0, 1.0)
    glide = fall_time(cell, line, top, cell.v_sldn) - math.log(top / cell.v_sldn)

    # The next order: the jump takes time, v trails the nullcline, and it passes the knee late.
    slow_jump = weight * jump * (_relaxation(cell, top) - weight * jump / 2)
    a, knee = h_star(cell) / h_sldn(cell), _relaxation(cell, cell.v_sldn)
    trail = _trail(cell, a, h_sldn(cell) / h, _relaxation(cell, top) ** 2, knee**2)
    scale = cell.tau_out**2 / cell.tau_fclose
    second = scale * (slow_jump - trail + a * knee**2 / 2)
    # The order after that is smaller by v's time over tau_fclose, and `_trail` is good to about 2 %.
    smaller = min(0.02 + 1.5 * knee * cell.tau_out / cell.tau_fclose, 1.0)
    return cell.tau_out * (weight * jump - glide) + second, smaller * scale * (abs(slow_jump) + abs(trail))


@inlined
def _trail(cell: Records, a: float, x: float, first: float, last: float) -> float:
    """The integral from `x` to 1 of a/(1 - a x) over lambda^2, which is taken for a quadratic in x."""
    total = math.log((1 - a * x) / (1 - a))
    if abs(total) < 1e-3:
        return total * (first + last) / 2
    mean = 1 / a - (1 - x) / total
    variance = (1 - x) / total * (mean - (1 + x) / 2)
    middle = _relaxation(cell, plateau_v(cell, h_sldn(cell) / mean, 0.0)) ** 2
    curvature = ((last - middle) / (1 - mean) - (middle - first) / (mean - x)) / (1 - x)
    return total * (middle + variance * curvature)


@inlined
def _relaxation(cell: Records, v: float) -> float:
    """1/lambda = s/(v |s'|): the time in which v closes in on the nullcline, in units of tau_out."""
    return s(cell, v) / (v * (2.0 if cell["shape"] == TENT else 8 * v - 4))
