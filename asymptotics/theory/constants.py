"""What the corrected map needs of a cell, and is the same at every beat."""

import math

import numpy as np

from asymptotics.theory.conversion import h_sldn, h_star
from ionic.base.arrays import Records
from ionic.cell.parameters import TENT, Cell, s
from ionic.core.parameters import names_of, to_records
from ionic.numerics.compiling import inlined

_NAMES = """linear square s0 lower_knee h_sldn h_star at_knee outer inner memory opening fast slow pump push
tolerance stride knee_time xi ln_d thaw thaw_by_m mu_sharp mu_flat""".split()  # noqa: SIM905
_RECORD = np.dtype((np.record, np.dtype([(name, float) for name in (*names_of(Cell), *_NAMES)], align=True)))

# dv/dt is cubic in v. This bounds a panel's width^4 times the cubic term, over the speed. The bound is
# _CUBIC sqrt(tau_out/tau_sclose) within two limits, so that the quadrature's error is of order 3/2.
_CUBIC, _TIGHTEST, _LOOSEST = 0.044, 4e-6, 3.2e-3
# A panel of a brisk upstroke lasts about this many tau_out at most, and less if that bound is tighter.
_STRIDE = 0.16
# The gate changes at the relative rate r. It counts as still on such a panel if r time^2 is below this.
STILL = 6e-4
# Between two values of mu the delay's series hands over, smoothly, to the quadrature for a flat plateau.
# It needs a deep drop as well, and hands over sooner if it would end at a xi below the third number.
_FOLD_HOLDS, _CORNER_HOLDS = (0.21, 0.24, 0.7), (0.28, 0.32, 0.5)


def widened(cells: Records) -> Records:
    """A copy of the records, with room for what `add_constants` writes."""
    wide, size = np.empty((len(cells), _RECORD.itemsize // 8)), len(names_of(Cell))
    wide[:, :size] = np.ascontiguousarray(cells).view(float).reshape(len(cells), size)
    return wide.view(_RECORD)[:, 0]


def with_constants(cell: Cell) -> Records:
    """One complete record, with which Python can call the corrected map's functions."""
    record = widened(to_records(cell))[0]
    add_constants(record)
    return record


@inlined
def add_constants(cell: Records) -> None:
    """Complete a widened record, which is the `cell` that the corrected map's functions take."""
    tent, s0, gate, tau = cell["shape"] == TENT, s(cell, cell.v_sldn), h_sldn(cell), cell.tau_out
    cell.linear, cell.square = (2.0, 0.0) if tent else (0.0, 4.0)  # 1 - s, by powers of |v - 1/2|
    cell.s0, cell.h_sldn, cell.h_star = s0, gate, h_star(cell)
    # In floating point 1 - 0.9 is just below 0.1, which would leave a sliver between it and v_crit.
    cell.lower_knee = cell.v_crit if cell.v_crit + cell.v_sldn == 1 else 1 - cell.v_sldn
    # psi/r at the knees. Its slope against s is `outer` outside them, and inner + memory g between them.
    cell.at_knee, cell.outer, cell.memory = 1 / gate, 1 / (gate * s0), 1 / (gate * cell.kappa * (1 - s0))
    cell.inner = (1 - cell.kappa) * cell.memory
    # The rates of the gate, the pump and the pulse, in units of 1/tau_out.
    cell.opening, cell.fast, cell.slow = tau / cell.tau_open, tau / cell.tau_fclose, tau / cell.tau_sclose
    cell.pump, cell.push = tau / cell.tau_pump, tau / cell.t_stim * cell.v_stim
    cell.tolerance = min(max(_CUBIC * math.sqrt(cell.slow), _TIGHTEST), _LOOSEST)
    cell.stride = min(_STRIDE * math.sqrt(math.sqrt(cell.tolerance / _LOOSEST)), math.sqrt(STILL / cell.slow))
    cell.knee_time = s0 / (cell.v_sldn * (2.0 if tent else 8 * cell.v_sldn - 4))  # 1/lambda

    # The series for the delay ends at this xi = 1 - 2v. The corner's is in mu^3/xi, and the fold's in mu/xi.
    cell.xi = xi = 1 - 2 * max(cell.lower_knee, cell.v_crit)
    sharp, flat, deep = _CORNER_HOLDS if tent else _FOLD_HOLDS
    depth = min(xi / deep, 1.0) ** (1 / 3 if tent else 1.0)
    cell.mu_sharp, cell.mu_flat = sharp * depth, flat * depth
    # M = thaw + m thaw_by_m is what the drop gains, over mu^3, because the gate is not frozen during it.
    e = 1 / xi - 1
    cell.ln_d = ln_d = -math.log(e)
    by_ln = ln_d / 2 - 1 - e * (3 + e * (3 / 2 + e / 3))
    cell.thaw = -ln_d * by_ln - e * (1 + e * (9 / 4 + e * (11 / 9 + e / 4))) - 13 / 12
    cell.thaw_by_m = 1 + (ln_d - 1 / xi) ** 2 / 2
