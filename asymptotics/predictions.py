"""The leading term of each error in the steady APD. docs/validation.md derives them; nothing is fitted.

Each takes cells, and the DI and state of the orbit that the error perturbs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ai_zeros

from asymptotics.conversion import h_min, h_sldn, h_star
from ionic.arrays import Floats, Records
from ionic.cell import TENT, s

_AIRY_ZERO = -ai_zeros(1)[0][0]


class Fold(NamedTuple):
    """The end of the plateau: the curvature m of the nullcline, and the rate rho at which h sinks past it."""

    m: Floats
    rho: Floats


def fold(cells: Records, c_end: Floats) -> Fold:
    g = np.exp(-c_end) / cells.beta
    m = (1 - cells.kappa + g) / ((1 - s(cells, cells.v_sldn)) * (1 + g))
    return Fold(m, 1 / cells.tau_sclose - g / (1 + g) * c_end**cells.pump_power / cells.tau_pump)


def pumped_from(cells: Records, c: Floats, time: Floats) -> Floats:
    """The concentration that the pump lowers to `c` in `time`."""
    excess = cells.pump_power - 1
    with np.errstate(all="ignore"):
        nonlinear = c * np.exp(-np.log1p(-excess * c**excess * time / cells.tau_pump) / excess)
        return np.where((excess == 0) | (c == 0), c * np.exp(time / cells.tau_pump), nonlinear)


def fast_parameter(cells: Records, di: Floats, state: Floats) -> Floats:
    """rho tau_out/m^2, in whose powers the passage through the end of the plateau is expanded."""
    m, rho = fold(cells, pumped_from(cells, state[:, -1], di))
    with np.errstate(divide="ignore"):
        return rho * cells.tau_out / m**2


def fast_error(cells: Records, di: Floats, state: Floats) -> tuple[Floats, Floats]:
    """ODE - limit, from the limit's orbit, as a factor and a logarithm, which is 1 for the parabola."""
    c_end = pumped_from(cells, state[:, -1], di)
    m, rho = fold(cells, c_end)
    is_tent = cells["shape"] == TENT
    with np.errstate(all="ignore"):
        delay = np.where(is_tent, cells.tau_out / m, _AIRY_ZERO * np.cbrt(cells.tau_out**2 / (m * rho)))
        logarithm = np.where(is_tent, -np.log(rho * cells.tau_out), 1.0)
    return delay * _feedback(cells, di, state[:, 1], c_end, rho), logarithm


def drift_error(cells: Records, di: Floats, state: Floats) -> Floats:
    """Phi'(c) times what the pump removes during the DI, from the orbit with c held."""
    h, c = state[:, 1], state[:, 2]
    g = np.exp(-c) / cells.beta
    change = -cells.tau_sclose * g / (1 + g) * c**cells.pump_power * di / cells.tau_pump
    return change * _feedback(cells, di, h, c, 1 / cells.tau_sclose)


def gate_error(cells: Records, di: Floats, state: Floats) -> Floats:
    """Reopening from h_min is worth tau_open h_min more DI. From the paper's orbit."""
    closed = np.exp(-di / cells.tau_open)
    G_slope = cells.tau_fclose / cells.tau_open * closed / (1 - closed - h_star(cells))
    return cells.tau_open * h_min(cells, state[:, -1]) * G_slope / (1 + G_slope)


def _feedback(cells: Records, di: Floats, h: Floats, c_end: Floats, rho: Floats) -> Floats:
    """The share of a delay in repolarisation that the steady APD keeps.

    The delay shortens the DI and lets h close further, and both shorten the next beat.
    """
    closing = np.where(h > h_sldn(cells), cells.tau_fclose / (h - h_star(cells)), cells.tau_sclose / h)
    # dA/dh at the end of the last beat.
    gain = closing / (rho * cells.tau_sclose) * np.exp(-di / cells.tau_open)
    h_end = h_min(cells, c_end)
    slope = gain * ((1 - h_end) / cells.tau_open + h_end * (1 / cells.tau_sclose - rho))
    return (1 - gain * h_end * rho) / (1 + slope)
