"""The polynomial that interpolates a step of Rodas5P, and where it passes a level."""

from typing import NamedTuple

from ionic.base.arrays import Real
from ionic.numerics.compiling import inlined
from ionic.numerics.simd import bits, maximum, minimum, weighted_sum, where
from ionic.numerics.tableau import H

_MAX_ROOT_ITERATIONS = 50


class Dense(NamedTuple):
    """One variable within a step: start + x (p1 + x (p2 + x (p3 + x p4))) for x from 0 to 1."""

    start: Real
    p1: Real
    p2: Real
    p3: Real
    p4: Real


@inlined
def dense_output(start: Real, end: Real, k: tuple[Real, ...]) -> Dense:
    d0, d1, d2 = weighted_sum(None, H[0], k), weighted_sum(None, H[1], k), weighted_sum(None, H[2], k)
    return Dense(start, end - start + d0, d1 - d0, d2 - d1, -d2)


@inlined
def value_at(p: Dense, x: Real) -> Real:
    return (p.start + x * p.p1) + (x * x) * (p.p2 + x * (p.p3 + x * p.p4))


@inlined
def slope_at(p: Dense, x: Real) -> Real:
    """The derivative with respect to x."""
    return (p.p1 + x * (2.0 * p.p2)) + (x * x) * (3.0 * p.p3 + x * (4.0 * p.p4))


@inlined
def locate(p: Dense, end: Real, level: Real, wanted: Real, precision: Real) -> Real:
    """The x at which `p` passes `level` on its way to `end`, in the `wanted` lanes, and 1 in the others.

    Newton's method, kept in a bracket. A lane stops once its squared update is below `precision`.
    """
    direction = end - p.start
    x = where(wanted, maximum(minimum((level - p.start) / direction, 1.0), 0.0), 1.0)
    before, after = where(wanted, 0.0, 1.0), where(wanted, 1.0, 1.0)
    for _ in range(_MAX_ROOT_ITERATIONS):
        miss = value_at(p, x) - level
        passed = miss * direction > 0.0
        before, after = where(passed, before, x), where(passed, x, after)
        update = miss / slope_at(p, x)
        newton = x - update
        inside = (before <= newton) & (newton <= after)
        x = where(wanted, where(inside, newton, 0.5 * (before + after)), x)
        wanted = wanted & (where(inside, update * update, after - before) > precision)
        if bits(wanted) == 0:
            break
    return x
