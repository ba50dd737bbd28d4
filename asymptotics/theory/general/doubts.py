"""How far the corrected map of a cell with its own forms can be trusted at each stimulus.

No formula bounds its error for any forms, and a beat of the ODE costs little more than one of the map. So the
error is measured, one beat ahead. It only marks the map's APDs, and never changes them.
"""

import numpy as np

from ionic.base.arrays import Floats
from ionic.cell.model import CellModel
from ionic.cell.ode import ODE
from ionic.core.assessment import Assessment
from ionic.core.population import Population
from ionic.core.schedule import MAX_INTERVAL
from ionic.core.status import Status

_TAIL = 4.0  # times tau_out: how long v takes to die out after a beat

_TWICE = "it assumes that v dies out before the gate reopens, but the cell fires twice or stays at v_crit"
_EDGE = "it assumes that v leaves its threshold briskly, but the cell is at the edge of capture"
_CROWDED = "it assumes at most one stimulus within a beat, but there are more"
_SOON = "it assumes that v has died out by the next stimulus, but that comes too soon after the beat"


def assessment(model: CellModel, states: Floats, intervals: Floats) -> Assessment:
    wait, tau_out = states[:, 0], model.cell.tau_out
    rows = np.flatnonzero(~(wait > 0))
    error, end = np.zeros(len(states)), wait.copy()
    twice, edge = np.zeros((2, len(states)), bool)
    if rows.size:
        # The next stimulus may fall within the beat. The long interval lets every beat end.
        pacing = np.column_stack([intervals[rows], np.full(len(rows), MAX_INTERVAL)])
        starts = states[rows] * (0, 1, 1)
        own, ode = (
            Population(kind).copies(len(rows)).run(pacing, starts) for kind in (model, ODE(model.cell))
        )
        error[rows] = np.nan_to_num(np.abs(own.apd - ode.apd)[:, 0])
        end[rows] = (own.latency + own.apd)[:, 0]
        twice[rows] = np.isin(ode.status, (Status.SELF_EXCITED, Status.STEP_BUDGET))
        edge[rows] = (ode.status == Status.OK) & (own.flag != ode.flag)[:, 0]
    rest = intervals - end
    crowded, soon = (wait > 0) & (rest < 0), (end > 0) & (rest >= 0) & (rest < _TAIL * tau_out)
    error[twice | edge | crowded] = np.inf
    return Assessment(error, {_TWICE: twice, _EDGE: edge, _CROWDED: crowded, _SOON: soon})
