"""v, h and c against time."""

from dataclasses import dataclass

from ionic.arrays import Floats
from ionic.beats import BeatTable
from ionic.table import Table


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
