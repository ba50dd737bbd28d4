"""Why a cell cannot fire, where the cause is a tau_out that was shortened on its own.

These are bounds on the equations themselves, with no asymptotics.
"""

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Records
from ionic.cell.parameters import CHARGE_END, s

WEAK_CURRENT = (
    "tau_out is too short for tau_in, so the outward current beats the inward one; to make a cell faster, "
    "use delta, which shrinks tau_in, tau_out and t_stim together, or hold a_max so that tau_in follows"
)
LEAKING_PULSE = (
    "tau_out is so much shorter than t_stim that the pulse leaks away before v reaches the threshold; "
    "shorten t_stim too, or use delta, which shrinks tau_in, tau_out and t_stim together"
)
# A cell that needs its gate further open than this fires only after a long rest.
_RECOVERED = 0.75
_VOLTAGES = np.geomspace(1e-3, CHARGE_END, 64)
_LONG_PULSE = 2.0  # times tau_out


def firing_faults(cells: Records) -> NDArray[np.object_]:
    """For each cell, why it cannot fire, or only when fully rested; "" where tau_out is not to blame."""
    with np.errstate(all="ignore"):
        v = _VOLTAGES[:, None]
        # At c = 0, where the inward current is strongest.
        s0, bump = s(cells, cells.v_sldn), s(cells, v)
        memory = (1 - cells.kappa + 1 / cells.beta) * np.maximum(bump - s0, 0) / (1 - s0)
        inward = v * (cells.kappa * np.minimum(bump / s0, 1) + memory) / (4 * cells.tau_in)
        outward, pulse = v / cells.tau_out, cells.v_stim / cells.t_stim

        def falls_short(h: float) -> NDArray[np.bool_]:
            """Whether the pulse ends before v can have reached the threshold, if there is one."""
            net = h * inward - outward
            below = np.logical_and.accumulate(net < 0)[1:]
            fastest = np.maximum(np.maximum(net[1:], net[:-1]) + pulse, 0.0)
            time = np.where(below, np.diff(v, axis=0) / fastest, 0.0).sum(axis=0)
            return below[-1] | (time > cells.t_stim)

        weak = (4 * cells.tau_in >= _RECOVERED * cells.tau_out * cells.kappa) & falls_short(_RECOVERED)
        weak &= cells.v_stim > 0
        enough_charge = ((inward > outward) & (v < cells.v_stim)).any(axis=0)
        leaks = (cells.t_stim > _LONG_PULSE * cells.tau_out) & enough_charge & falls_short(1.0)
    return np.select([weak, leaks], [WEAK_CURRENT, LEAKING_PULSE], "").astype(object)
