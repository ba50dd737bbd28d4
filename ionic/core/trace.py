"""The states of a model against time."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import InputError, as_positive, require_known
from ionic.core.beats import BeatTable
from ionic.core.schedule import Schedule
from ionic.core.table import Table, Tabular

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Trace(Tabular):
    """Samples of a simulated cell, and the beats that the solver located in that run.

    Parameters
    ----------
    time : array of float
        The time of each sample, in ms.
    v : array of float
        The voltage, in the model's unit.
    h, c : array of float or None
        The gate and the concentration of the three-variable cell, which have no unit. None for other models.
    beats : BeatTable
        The beats of the same run.
    states : mapping of str to array of float, optional
        Further columns, by name.
    units : mapping of str to str, optional
        The unit of each column that has one.
    labels : mapping of str to str, optional
        What figures call each column, as matplotlib text without the unit.

    Examples
    --------
    >>> from ionic import MITCHELL_SCHAEFFER, ODE, Schedule
    >>> trace = ODE(MITCHELL_SCHAEFFER).trace(Schedule([400]), dt=1)
    >>> list(trace.to_table()), len(trace.time)
    (['time', 'v', 'h', 'c'], 401)
    >>> figure = trace.plot("v", "h")
    """

    time: Floats
    v: Floats
    h: Floats | None
    c: Floats | None
    beats: BeatTable
    states: Mapping[str, Floats] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)

    def to_table(self) -> Table:
        """Give the samples as plain columns.

        Returns
        -------
        Table
            The columns time (in ms) and v, then h and c if there are any, then `states`.
        """
        columns = {"time": self.time, "v": self.v, "h": self.h, "c": self.c, **self.states}
        return Table({name: values for name, values in columns.items() if values is not None}, self.units)

    def plot(self, *names: str) -> "Figure":
        """Draw columns against time, each in its own panel.

        Parameters
        ----------
        *names : str
            The columns to draw. By default they are the voltage and up to three that follow it.

        Returns
        -------
        matplotlib.figure.Figure
            It shows as the value of a notebook's cell, and its `savefig` writes a file.
        """
        from ionic.display.runs import trace_figure  # matplotlib is slow to import

        table = self.to_table()
        require_known("column", names, table)
        return trace_figure(table, table.units, self.labels, *names)


def sample_times(schedule: Schedule, dt: float, most: int) -> tuple[Floats, NDArray[np.intp], Floats]:
    """The times of a trace of at `most` so many samples, the stimulus before each, and the ms since that."""
    count = schedule.duration / as_positive("dt", dt) * (1 + 1e-12) + 1
    if count > most:
        raise InputError(f"a trace has at most {most:,} samples, not {count:.3g}; raise dt")
    time, stimuli = np.arange(int(count), dtype=np.float64) * float(dt), schedule.times
    before = np.searchsorted(stimuli, time, side="right") - 1
    return time, before, np.minimum(time - stimuli[before], schedule.intervals[before])
