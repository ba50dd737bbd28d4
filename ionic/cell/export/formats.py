"""From a cell and a schedule to the text of a file."""

from collections.abc import Sequence

import numpy as np

from ionic.base.errors import InputError, as_count, require_known
from ionic.cell.export.cellml import write_cellml
from ionic.cell.export.mmt import write_mmt
from ionic.cell.export.statement import Train, variables
from ionic.cell.ode import ODE
from ionic.cell.parameters import Cell
from ionic.core.schedule import Schedule
from ionic.models.model import checked_state

WRITERS = {"mmt": write_mmt, "cellml": write_cellml}
MAX_TRAINS = 10_000


def export_cell(
    cell: Cell,
    schedule: Schedule,
    *,
    format: str,
    state: Sequence[float] | None = None,
    endless: bool = False,
) -> str:
    """The text of a Myokit ("mmt") or CellML 2.0 ("cellml") file that paces `cell` as `ODE(cell).pace` does.

    It starts from the `state` (v, h, c), or from rest. With `endless` the last interval repeats for ever.
    """
    require_known("format", [format], WRITERS)
    start = checked_state(ODE(cell), state)
    if not isinstance(schedule, Schedule):
        raise InputError("export_cell takes a Schedule, such as Schedule.periodic(1000, 10)")
    if (shortest := schedule.intervals.min()) < cell.t_stim:
        raise InputError(
            f"pulses of t_stim = {cell.t_stim:g} ms would overlap {shortest:g} ms apart; intervals are in ms"
        )
    trains = _trains(schedule)
    if endless:
        trains[-1] = trains[-1]._replace(stimuli=0)
    return WRITERS[format](variables(cell, start), trains, cell.t_stim, schedule.duration)


def _trains(schedule: Schedule) -> list[Train]:
    first = np.flatnonzero(np.diff(schedule.intervals, prepend=0.0))
    as_count("the number of runs of equal intervals in an exported schedule", len(first), MAX_TRAINS)
    counts = np.diff(first, append=len(schedule))
    return list(
        map(Train, schedule.times[first].tolist(), schedule.intervals[first].tolist(), counts.tolist())
    )
