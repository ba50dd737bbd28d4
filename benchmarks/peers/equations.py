"""The right-hand side for peers that take a function, with every division done beforehand."""

import math

import numpy as np

from ionic import Cell

STIMULUS = 0  # its place among the constants


def constants(cell: Cell) -> np.ndarray:
    s0 = 4 * cell.v_sldn * (1 - cell.v_sldn)
    scale = 1 / (4 * cell.tau_in)
    currents = [cell.kappa * scale, (1 - cell.kappa) * scale, scale / cell.beta, 1 / cell.tau_out]
    gate = [1 / cell.tau_open, 1 / cell.tau_sclose, 1 / cell.tau_fclose, cell.v_crit, cell.v_sldn]
    return np.array([0, s0, 1 / s0, 1 / (1 - s0), *currents, *gate, cell.epsilon / 0.2, 1 / cell.tau_pump])


def rates(v: float, h: float, c: float, p: np.ndarray) -> tuple[float, float, float]:
    stimulus, s0, per_s0, per_rest, inward, plateau, memory, outward = (
        p[0], p[1], p[2], p[3], p[4], p[5], p[6], p[7],
    )  # fmt: skip
    opening, slow, fast, v_crit, v_sldn, charging, pump = p[8], p[9], p[10], p[11], p[12], p[13], p[14]
    s = 4 * v * (1 - v)
    u = min(s * per_s0, 1.0)
    psi = inward * u if s <= s0 else inward + (plateau + memory * math.exp(-c)) * (s - s0) * per_rest
    dv = v * (h * psi - outward) + stimulus
    closing = slow if v <= v_sldn else fast - (fast - slow) * u
    dh = (1 - h) * opening if v < v_crit else -h * closing
    return dv, dh, (charging * max(dv, 0.0) if 0.3 < v < 0.5 else 0.0) - pump * c
