"""How v leaves a plateau too flat for the fold's series. docs/derivation.md, "A flat plateau"."""

import math

from asymptotics.theory.conversion import h_min
from asymptotics.theory.layer import inward_line
from ionic.base.arrays import Records
from ionic.cell.parameters import s
from ionic.numerics.compiling import inlined

_PANELS = 4  # on each piece of psi, and twice as many for Richardson's extrapolation


@inlined
def slide(cell: Records, c: float, eta: float, top: float) -> float:
    """y = ln(h_min/h) when v reaches v_crit, from the nullcline at `top`. y grows by `eta` in tau_out."""
    h, g = h_min(cell, c), math.exp(-c) / cell.beta
    high, q = top, _inward(cell, inward_line(cell, h, g, 0.5), top)
    while high > cell.v_crit:
        low = 0.5 if high > 0.5 else _knee_or_end(cell, high)
        q = _down_a_piece(cell, inward_line(cell, h, g, (high + low) / 2), eta, q, high, low)
        high = low
    return math.log(max(q, 1.0))


@inlined
def _knee_or_end(cell: Records, v: float) -> float:
    knee = 1 - cell.v_sldn
    return knee if cell.v_crit < knee < v else cell.v_crit


@inlined
def _down_a_piece(
    cell: Records, line: tuple[float, float], eta: float, q: float, high: float, low: float
) -> float:
    """q = h_min/h at `low`. ln v falls by 1, 3, 5, ... units a panel, as it does from rest if psi is flat."""
    unit = math.log(high / low) / (2 * _PANELS) ** 2
    ratio = math.exp(-unit)
    v, factor = high, ratio
    fine = coarse = q
    for panel in range(_PANELS):
        middle = v * factor
        end = middle * factor * ratio**2
        P = _inward(cell, line, v), _inward(cell, line, middle), _inward(cell, line, end)
        fine = _midpoint(fine, P[0], P[1], eta * unit * (4 * panel + 1))
        fine = _midpoint(fine, P[1], P[2], eta * unit * (4 * panel + 3))
        coarse = _midpoint(coarse, P[0], P[2], eta * unit * (8 * panel + 4))
        v, factor = end, factor * ratio**4
    return fine + (fine - coarse) / 3


@inlined
def _midpoint(q: float, before: float, after: float, k: float) -> float:
    """The implicit midpoint rule for dq = k q^2/(q - P), which is a quadratic equation."""
    P, k = (before + after) / 2, min(k, 1.0)  # k is that large only if the gate is as fast as v
    return (q + P + math.sqrt((q - P) ** 2 + 2 * k * P * q)) * (2 / (2 - k)) - q


@inlined
def _inward(cell: Records, line: tuple[float, float], v: float) -> float:
    return line[0] + line[1] * s(cell, v)
