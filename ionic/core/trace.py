"""The states of a model against time."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ionic.base.arrays import Floats
from ionic.core.beats import BeatTable
from ionic.core.table import Table


@dataclass(frozen=True, eq=False)
class Trace:
    """Samples of a simulated cell, with `time` in ms, and the beats that the solver located in that run."""

    time: Floats
    v: Floats
    h: Floats | None
    c: Floats | None
    beats: BeatTable
    states: Mapping[str, Floats] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)

    def to_table(self) -> Table:
        """The samples, with the columns time and v, then h and c if there are any, then `states`."""
        columns = {"time": self.time, "v": self.v, "h": self.h, "c": self.c, **self.states}
        return Table({name: values for name, values in columns.items() if values is not None}, self.units)
