"""How late v leaves the plateau. docs/derivation.md, "The fold" and "The corner"."""

import math

import numpy as np

from asymptotics.conversion import h_min
from asymptotics.layer import fall_time
from ionic.arrays import Real, Records
from ionic.cell import TENT, s
from ionic.compiling import inlined

OMEGA = 2.338107410459767  # the first zero of Ai(-x)
# Finite parts of the next two orders of the Riccati problem; tests/test_derivation.py computes them afresh.
C1, C2 = -0.508518255, -2.231717598
# Where the pump all but cancels the closing of the gate, rho is kept at this share of 1/tau_sclose.
_SLOWEST = 0.01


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
    m = max(m, math.sqrt(eta))  # the expansion is in eta/m^2; past 1, the delay hardly depends on m
    if cell["shape"] == TENT:
        passage, overshoot = 1.0, 2 * eta / m
    else:
        mu = (eta / m**2) ** (1 / 3)
        a = math.sqrt(OMEGA) * mu
        inner = OMEGA / mu + C1 + mu * (C2 + 0.3 * OMEGA**2 * m)
        counted_twice = math.pi / 2 * (1 / a - (1 - m) * a) - math.log(OMEGA) / 2
        passage, overshoot = max(inner - counted_twice, 0.0), m * a**2
    drop = fall_time(cell, h_min(cell, c) / (1 + overshoot), c, 0.5, cell.v_crit)
    return cell.tau_out * (passage / m + drop)
