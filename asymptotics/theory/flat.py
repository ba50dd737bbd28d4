"""How v leaves a plateau too flat for the fold's series. docs/derivation.md, "A flat plateau"."""

import math

from asymptotics.theory.layer import depth, last_stop
from ionic.base.arrays import Records
from ionic.cell.parameters import TENT
from ionic.numerics.compiling import inlined

# How many panels a piece of psi gets if it is above 1/2, spans it, or is below. Richardson's extrapolation
# takes twice as many too.
_ABOVE, _ACROSS, _BELOW = 4, 8, 6


@inlined
def slide(cell: Records, g: float, m: float, eta: float, drift: float, top: float) -> tuple[float, float]:
    """y = ln(h_min/h) when v reaches v_crit from the nullcline at `top`, and the size of its error.

    y grows by `eta` in tau_out, and m by `drift` times as much.
    """
    # At h = h_min the inward current over the outward one is 1 - shortfall - slope (1 - s).
    shortfall, slope, growth = 0.0, m, drift / max(m, 1e-300)
    high, q, error = top, 1 - m * depth(cell, top), 0.0
    if top < cell.v_sldn:  # v trails the nullcline, unless it has only just passed the knee
        steepness = top * m * (2.0 if cell["shape"] == TENT else 8 * top - 4)
        q += eta * q * q / max(steepness, eta) * min(4 * (cell.v_sldn - top) / (top - 0.5), 1.0)
    while high > cell.v_crit:
        if high <= cell.lower_knee:
            slope = cell.kappa / (cell.s0 * (1 + g))
            shortfall, growth = 1 - slope, 0.0
        low = last_stop(cell, high)
        panels = _ABOVE if low >= 0.5 else _ACROSS if high > 0.5 else _BELOW
        # ln v falls by 1, 3, 5, ... units a panel, as it does from rest if psi is flat.
        unit = math.log(high / low) / (4 * panels * panels)
        v, factor = high, math.exp(-unit)
        fine, coarse, square, before = q, q, factor**2, shortfall + slope * depth(cell, v)
        k = step = min(eta * unit, 1 / (8 * panels))  # it is that large only if the gate is as fast as v
        for _ in range(panels):
            middle, v = v * factor, v * (factor**2 * square)
            between, after = shortfall + slope * depth(cell, middle), shortfall + slope * depth(cell, v)
            fine = _midpoint(fine, (before + between) / 2, growth, k)
            coarse = _midpoint(coarse, (before + after) / 2, growth, 2 * (k + step))
            fine = _midpoint(fine, (between + after) / 2, growth, k + 2 * step)
            before, factor, k = after, factor * square**2, k + 4 * step
        high, q, error = low, max(fine + (fine - coarse) / 3, q), error + abs(fine - coarse) / 3
    # Extrapolation leaves a share of what it adds, and a larger one if there is a corner to turn.
    return math.log(max(q, 1.0)), error / (4 if cell["shape"] == TENT else 20)


@inlined
def _midpoint(q: float, w: float, growth: float, k: float) -> float:
    """The implicit midpoint rule for dq = k q^2/(q - P), where 1 - P = w (1 + growth (q - 1))."""
    a, b = 1 + growth * w, 1 + (growth - 1) * w
    return (a * q + b + math.sqrt((a * q - b) ** 2 + 2 * k * b * q)) * (1 / (a - k / 2)) - q
