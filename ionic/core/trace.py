"""v, h and c against time."""

from dataclasses import dataclass

from ionic.base.arrays import Floats
from ionic.core.beats import BeatTable
from ionic.core.table import Table


@dataclass(frozen=True, eq=False)
class Trace:
    """Samples of a simulated cell, with `time` in ms, and the beats that the solver located in that run."""

    time: Floats
    v: Floats
    h: Floats
    c: Floats
    beats: BeatTable

    def to_table(self) -> Table:
        """The samples, with the columns time, v, h and c."""
        return Table({"time": self.time, "v": self.v, "h": self.h, "c": self.c})
