"""How late v leaves the plateau. docs/derivation.md, "The fold" and "The corner"."""

import math

import numpy as np

from asymptotics.theory.conversion import h_min
from asymptotics.theory.flat import slide
from asymptotics.theory.layer import fall_time
from ionic.base.arrays import Real, Records
from ionic.cell.parameters import TENT, s
from ionic.numerics.compiling import inlined

OMEGA = 2.338107410459767  # the first zero of Ai(-x)
# Finite parts of the next two orders of the Riccati problem; test_derivation.py computes them afresh.
C1, C2 = -0.508518255, -2.231717598
# Where the pump all but cancels the closing of the gate, rho is kept at this share of 1/tau_sclose.
_SLOWEST = 0.01
# Between these values of mu the series hands over, smoothly, to the quadrature for a flat plateau.
_SHARP, _FLAT = 0.25, 0.3


@inlined
def fold(cell: Records, c: Real) -> tuple[Real, Real]:
    """m, the sharpness of the nullcline where the plateau ends, and rho, the rate at which h/h_min sinks."""
    g = np.exp(-c) / cell.beta
    m = (1 - cell.kappa + g) / ((1 - s(cell, cell.v_sldn)) * (1 + g))
    return m, 1 / cell.tau_sclose - g / (1 + g) * c**cell.pump_power / cell.tau_pump


@inlined
def delay(cell: Records, c: float) -> float:
    """The ms from h = h_min(c) until v falls through v_crit."""
    m, rho = fold(cell, c)
    eta = cell.tau_out * max(rho, _SLOWEST / cell.tau_sclose)
    mu = (eta / max(m**2, eta)) ** (1 / 3)  # past 1 its value is not needed, and m may be 0
    x = min(max((mu - _SHARP) / (_FLAT - _SHARP), 0.0), 1.0)
    flatness, time = x * x * (3 - 2 * x), 0.0
    if flatness < 1:
        time += (1 - flatness) * _series(cell, c, m, mu)
    if flatness > 0:
        # From this far up the nullcline, where v started is forgotten to a part in 400 or better.
        top = 0.5 + (3 * mu**3 if cell["shape"] == TENT else mu)
        time += flatness * slide(cell, c, eta, min(top, cell.v_sldn)) / eta
    return cell.tau_out * time


@inlined
def _series(cell: Records, c: float, m: float, mu: float) -> float:
    """The delay for small mu, in units of tau_out."""
    if cell["shape"] == TENT:
        passage, overshoot = 1.0, 2 * m * mu**3
    else:
        a = math.sqrt(OMEGA) * mu
        inner = OMEGA / mu + C1 + mu * (C2 + 0.3 * OMEGA**2 * m)
        counted_twice = math.pi / 2 * (1 / a - (1 - m) * a) - math.log(OMEGA) / 2
        passage, overshoot = max(inner - counted_twice, 0.0), m * a**2
    return passage / m + fall_time(cell, h_min(cell, c) / (1 + overshoot), c, 0.5, cell.v_crit)
