"""How late v leaves the plateau. docs/derivation.md, "The fold" and "The corner"."""

import math

import numpy as np

from asymptotics.theory.conversion import h_min
from asymptotics.theory.flat import slide
from asymptotics.theory.layer import fall_time, inward_line, lower_knee
from ionic.base.arrays import Real, Records
from ionic.cell.parameters import TENT, s
from ionic.numerics.compiling import inlined

OMEGA = 2.338107410459767  # the first zero of Ai(-x)
# Finite parts of the next four orders of the Riccati problem, by powers of m. test_derivation.py computes
# them afresh.
C1 = -0.508518255
C2 = (-2.231717598, 0.3 * OMEGA**2)
C3 = (0.257187, -1.671221)
C4 = (7.7938, -8.7318, 1.6566)
# Where the pump all but cancels the closing of the gate, rho is kept at this share of 1/tau_sclose.
_SLOWEST = 0.01
# Between two values of mu the series hands over, smoothly, to the quadrature for a flat plateau. It needs a
# deep drop as well, and hands over sooner if it would end at a xi below the third number.
_FOLD_HOLDS, _CORNER_HOLDS = (0.21, 0.24, 0.7), (0.28, 0.32, 0.5)


@inlined
def sharpness(cell: Records, g: Real) -> Real:
    """m, the curvature of the nullcline where the plateau ends, or for the tent its slope."""
    return (1 - cell.kappa + g) / ((1 - s(cell, cell.v_sldn)) * (1 + g))


@inlined
def fold(cell: Records, c: Real) -> tuple[Real, Real]:
    """m, and rho, the rate at which h/h_min sinks."""
    g = np.exp(-c) / cell.beta
    return sharpness(cell, g), _sinking(cell, g, c**cell.pump_power)


@inlined
def _sinking(cell: Records, g: Real, pumping: Real) -> Real:
    return 1 / cell.tau_sclose - g / (1 + g) * pumping / cell.tau_pump


@inlined
def fold_width(cell: Records, g: float) -> float:
    """The ln(h/h_min) from which v settles on the plateau well before the end, wherever it starts."""
    eta, m = cell.tau_out / cell.tau_sclose, sharpness(cell, g)
    return 10 * eta / m if cell["shape"] == TENT else 3 * (eta * eta / m) ** (1 / 3)


@inlined
def delay(cell: Records, c: float) -> tuple[float, float, float]:
    """The ms from h = h_min(c) until v is at v_crit, the size of what that leaves out, and rho tau_sclose."""
    g = math.exp(-c) / cell.beta
    m, rho = sharpness(cell, g), _sinking(cell, g, c if cell.pump_power == 1 else c**cell.pump_power)
    sinking = max(rho, _SLOWEST / cell.tau_sclose)
    eta = cell.tau_out * sinking
    # The pump raises m by this much while ln(h_min/h) grows by 1.
    drift = cell.kappa / (1 - s(cell, cell.v_sldn)) * (1 / cell.tau_sclose - rho) / (sinking * (1 + g))
    drift = min(drift, m)  # it is that large only if the pump is as fast as the gate
    ell = math.log(max(m**2 / eta, 1.0)) / 3  # past 1 the value of mu is not needed, and m may be 0
    mu = math.exp(-ell)
    xi = 1 - 2 * max(lower_knee(cell), cell.v_crit)
    sharp, flat, deep = _CORNER_HOLDS if cell["shape"] == TENT else _FOLD_HOLDS
    shallow = max(deep / xi, 1.0)
    if cell["shape"] == TENT and shallow > 1:  # the corner's series is in mu^3/xi, and the fold's in mu/xi
        shallow **= 1 / 3
    x = min(max((mu * shallow - sharp) / (flat - sharp), 0.0), 1.0)
    flatness, time, dropped = x * x * (3 - 2 * x), 0.0, 0.0
    if flatness < 1:
        if cell["shape"] == TENT:
            own, rest = _corner(m, mu**3, drift, xi)
        else:
            own, rest = _fold(m, mu, ell, drift, xi)
        own = max(own / m, 0.0)
        time, dropped = (1 - flatness) * (own + _foot(cell, c, eta, own)), (1 - flatness) * rest / m
    if flatness > 0:
        # From this far up the nullcline, where v started is forgotten.
        top = 0.5 + (4 * mu**3 if cell["shape"] == TENT else mu)
        y, rest = slide(cell, c, eta, drift / max(m, 1e-300), min(top, cell.v_sldn))
        time, dropped = time + flatness * y / eta, dropped + flatness * rest / eta
    # rho drifts too, by about the square of the pump's part in it.
    dropped += time * eta * time * (1 / (cell.tau_sclose * sinking) - 1) ** 2 / 5
    return cell.tau_out * time, cell.tau_out * dropped, sinking * cell.tau_sclose


@inlined
def _fold(m: float, mu: float, ell: float, drift: float, xi: float) -> tuple[float, float]:
    """When the parabola's v reaches (1 - xi)/2, in units of tau_out/m, and the size of the next term."""
    theta = OMEGA / mu + C1 + mu * (C2[0] + C2[1] * m) + mu**2 * (C3[0] + C3[1] * m)
    theta += mu**3 * (C4[0] + m * (C4[1] + m * C4[2]))
    theta += ell * (1 - (1 - m) * mu**2 * (OMEGA + mu * (C1 + ell / 2)) - 5 / 6 * mu**3)
    w = math.expm1(min(m * mu**3 * max(theta, 1.0), 1.0)) / m
    a = math.sqrt(w)
    frozen = math.log(math.sqrt(xi**2 + w) / (1 - xi)) - math.atan(a / xi) / a
    time = theta + (1 + m * w) / (1 + w) * frozen + mu**3 * _thaw(m, xi)
    time -= drift * mu**2 * OMEGA * (time - 0.8 * OMEGA / mu)
    return time, mu**4 * OMEGA**2 * (0.25 + abs(1 - m) * ell) + drift * mu**2 * OMEGA


@inlined
def _thaw(m: float, xi: float) -> float:
    """What the drop gains, over mu^3, because the gate is not frozen during it."""
    e = 1 / xi - 1
    ln_d = -math.log(e)
    by_ln = ln_d / 2 - 1 - e * (3 + e * (3 / 2 + e / 3))
    integral = ln_d * by_ln + e * (1 + e * (9 / 4 + e * (11 / 9 + e / 4))) + 13 / 12
    return m * (1 + (ln_d - 1 / xi) ** 2 / 2) - integral


@inlined
def _corner(m: float, small: float, drift: float, xi: float) -> tuple[float, float]:
    """The same for the tent, where `small` is mu^3."""
    d = xi / (1 - xi)
    first = 1 + math.log(d / (2 * small))
    right = first + small * ((first + 1) / d + 3.5 - 3 * m + 4.5 * drift) - m * small**2 * first**3 / 3
    sigma = 2 * right / (1 + math.sqrt(max(1 + 2 * (1 + drift) * small * right, 0.0)))
    time = -math.log1p(-min(m * small * sigma, 0.5)) / (m * small)
    return time, (small * first) ** 2 * (1 + 1 / d) / min(d, 1.0) * (1 + m) / 4


@inlined
def _foot(cell: Records, c: float, eta: float, time: float) -> float:
    """How long v takes from the lower knee, which it passes at `time`, to v_crit. In units of tau_out."""
    knee = lower_knee(cell)
    if knee <= cell.v_crit:
        return 0.0
    line = inward_line(cell, h_min(cell, c) * math.exp(-eta * time), 0.0, 0.0)
    frozen, inward = fall_time(cell, line, knee, cell.v_crit), line[1] * s(cell, (knee + cell.v_crit) / 2)
    return frozen / (1 + eta * frozen * inward / (2 * (1 - inward)))
