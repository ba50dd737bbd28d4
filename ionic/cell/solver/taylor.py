"""The Taylor series of a step. Within a region the rates are products, so each term follows from the last."""

from collections.abc import Sequence
from typing import NamedTuple

from ionic.base.arrays import Real, Records
from ionic.cell.solver.equations import Equations
from ionic.numerics.simd import maximum

ORDER = 9
_TINY = 1e-300


class Series(NamedTuple):
    """v, h and c as polynomials in the share of the step that has passed. The constant terms come first."""

    v: list[Real]
    h: list[Real]
    c: list[Real]
    # These two are a term shorter.
    memory: list[Real]  # with its factor exp(-c)
    power: list[Real]  # c^pump_power


def expand(lanes: Records, equations: Equations) -> Series:
    """The series of the equations. With the conductance g = inward + (slope + memory exp(-c)) x,

    dv/dt = v (h g - outward) + stimulus, and d(exp(-c))/dt = -exp(-c) dc/dt.
    """
    series = Series([lanes.v], [lanes.h], [lanes.c], [equations.memory], [equations.first_power])
    v, h, c, memory, power = series
    x, g = [equations.x], [equations.conductance]
    net, dc = [h[0] * g[0] - equations.outward], []
    # Where the gate's rate depends on x there is no memory, so h x follows from h g without another product.
    by_net = -lanes.gate_slope / maximum(lanes.slope, _TINY)
    by_h = -equations.gate - by_net * equations.inward
    dv, dh, _ = equations.first_rates
    for n in range(1, ORDER + 1):
        dc.append(equations.q * dv - equations.pump * power[-1])
        for terms, rate in zip((v, h, c), (dv, dh, dc[-1]), strict=True):
            terms.append(rate * (1 / n) if n > 1 else rate)
        if n < ORDER:
            power.append(c[n] if equations.linear_pump else _power(c, lanes.pump_power, power))
            memory.append(_product(memory, dc) * (-1 / n))
            x.append(equations.dx * v[n] + lanes.x2 * _square(v[1:-1]) if n > 1 else equations.dx * v[n])
            g.append(_product(x, [equations.slope, *memory[1:]]))
            net.append(_product(h, g))
            dv, dh = _product(v, net), by_h * h[n] + by_net * net[n]
    return series


def _product(a: Sequence[Real], b: Sequence[Real]) -> Real:
    """The next term of a product of series. The newest factors come last, `b`'s after `a`'s, for speed."""
    n = len(a) - 1
    first, *others = sorted(range(n + 1), key=lambda j: (abs(2 * j - n), -j))
    return sum((a[j] * b[n - j] for j in others), a[first] * b[n - first])


def _power(a: Sequence[Real], exponent: Real, before: Sequence[Real]) -> Real:
    """The next term of w = a^exponent, from a w' = exponent a' w. It is 0 where a starts from 0."""
    n = len(before)
    weighted = [((exponent + 1.0) * (j / n) - 1.0) * a[j] for j in range(1, n + 1)]
    return _product(weighted, before) / maximum(a[0], _TINY)


def _square(a: Sequence[Real]) -> Real:
    """`_product(a, a)`, in which all but the middle pair stand twice."""
    pairs, middle = divmod(len(a), 2)
    if not pairs:
        return a[0] * a[0]
    half = _product(a[:pairs], a[-pairs:])
    return a[pairs] * a[pairs] + (half + half) if middle else half + half
