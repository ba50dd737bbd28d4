"""How v leaves a plateau too flat for the fold's series. docs/derivation.md, "A flat plateau"."""

import math

from asymptotics.theory.conversion import h_min
from asymptotics.theory.layer import inward_line, last_kink, lower_knee
from ionic.base.arrays import Records
from ionic.cell.parameters import TENT, s
from ionic.numerics.compiling import inlined

_PANELS = 6  # on each piece of psi, and twice as many for Richardson's extrapolation


@inlined
def slide(cell: Records, c: float, eta: float, drift: float, top: float) -> tuple[float, float]:
    """y = ln(h_min/h) when v reaches v_crit from the nullcline at `top`, and the size of its error.

    y grows by `eta` in tau_out, and ln m by `drift` times as much.
    """
    h, g = h_min(cell, c), math.exp(-c) / cell.beta
    line = inward_line(cell, h, g, 0.5)
    high, q, error = top, _inward(cell, line, top, 0.0), 0.0
    if top < cell.v_sldn:  # v trails the nullcline, unless it has only just passed the knee
        steepness = top * line[1] * (2.0 if cell["shape"] == TENT else 8 * top - 4)
        q += eta * q * q / max(steepness, eta) * min(4 * (cell.v_sldn - top) / (top - 0.5), 1.0)
    while high > cell.v_crit:
        low = max(last_kink(cell, high), cell.v_crit)
        line = inward_line(cell, h, g, (high + low) / 2)
        q, change = _down_a_piece(cell, line, eta, drift if high > lower_knee(cell) else 0.0, q, high, low)
        high, error = low, error + abs(change)
    # Extrapolation leaves a share of what it adds, and a larger one if there is a corner to turn.
    return math.log(max(q, 1.0)), error / (4 if cell["shape"] == TENT else 12)


@inlined
def _down_a_piece(
    cell: Records, line: tuple[float, float], eta: float, drift: float, q: float, high: float, low: float
) -> tuple[float, float]:
    """q = h_min/h at `low`, and what extrapolation added to it."""
    # ln v falls by 1, 3, 5, ... units a panel, as it does from rest if psi is flat.
    unit = math.log(high / low) / (2 * _PANELS) ** 2
    ratio = math.exp(-unit)
    v, factor = high, ratio
    fine = coarse = q
    for panel in range(_PANELS):
        middle = v * factor
        end = middle * factor * ratio**2
        gain = min(max(drift * (fine - 1), -0.5), 0.5)
        P = _inward(cell, line, v, gain), _inward(cell, line, middle, gain), _inward(cell, line, end, gain)
        fine = _midpoint(fine, P[0], P[1], eta * unit * (4 * panel + 1))
        fine = _midpoint(fine, P[1], P[2], eta * unit * (4 * panel + 3))
        coarse = _midpoint(coarse, P[0], P[2], eta * unit * (8 * panel + 4))
        v, factor = end, factor * ratio**4
    return fine + (fine - coarse) / 3, (fine - coarse) / 3


@inlined
def _midpoint(q: float, before: float, after: float, k: float) -> float:
    """The implicit midpoint rule for dq = k q^2/(q - P), which is a quadratic equation."""
    P, k = (before + after) / 2, min(k, 1.0)  # k is that large only if the gate is as fast as v
    return (q + P + math.sqrt((q - P) ** 2 + 2 * k * P * max(q, 0.0))) * (2 / (2 - k)) - q


@inlined
def _inward(cell: Records, line: tuple[float, float], v: float, gain: float) -> float:
    """P(v) once m has grown by the share `gain`."""
    P = line[0] + line[1] * s(cell, v)
    return max(P - gain * (1 - P), 0.0)
