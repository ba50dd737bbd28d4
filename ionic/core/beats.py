"""The beat table, which every model and the extractor return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats, frozen
from ionic.base.errors import InputError, require_known
from ionic.core.table import Table


class Flag(IntEnum):
    """What a row of a beat table holds. The numbers are stored in files and never change."""

    BEAT = 0  # a whole action potential
    SKIPPED = 1  # the stimulus started none
    INCOMPLETE = 2  # one that the run or the recording cut short
    FAILED = 3  # the run stopped before this was known


_FLAG_NAMES = np.array([flag.name.lower() for flag in Flag])
_TIME_COLUMNS = ("stimulus", "onset", "apd", "di")


@dataclass(frozen=True, eq=False)
class BeatTable:
    """A row for each stimulus or, in a recording without stimulus times, for each beat.

    Times are in ms, and NaN where there is no value. `di` is the rest before the row's beat, so the first
    beat has none. A model also gives its `states` at each stimulus, and the `final_state` to go on from.
    """

    stimulus: Floats
    onset: Floats
    apd: Floats
    di: Floats
    flag: NDArray[np.int8]
    states: Mapping[str, Floats] = field(default_factory=dict)
    final_state: tuple[float, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    duration: float | None = None

    def __post_init__(self) -> None:
        for name in _TIME_COLUMNS:
            object.__setattr__(self, name, frozen(getattr(self, name), np.float64))
        object.__setattr__(self, "flag", frozen(self.flag, np.int8))
        object.__setattr__(self, "states", {name: frozen(values) for name, values in self.states.items()})
        if self.flag.ndim != 1 or any(getattr(self, name).shape != self.flag.shape for name in _TIME_COLUMNS):
            raise InputError("a beat table needs one-dimensional columns of equal length")

    def __len__(self) -> int:
        return len(self.flag)

    def __repr__(self) -> str:
        return self.to_table().format()

    @property
    def captured(self) -> NDArray[np.bool_]:
        """Which rows have an action potential, whole or not."""
        return (self.flag == Flag.BEAT) | (self.flag == Flag.INCOMPLETE)

    def to_table(self) -> Table:
        """The same rows as plain columns, with the flags in words."""
        times = {name: getattr(self, name) for name in _TIME_COLUMNS}
        return Table({**times, "flag": _FLAG_NAMES[self.flag], **self.states}, self.units)

    @classmethod
    def from_table(cls, table: Table) -> "BeatTable":
        """The inverse of `to_table`, for a table that was stored. It has no final state."""
        for name in (*_TIME_COLUMNS, "flag"):
            if name not in table:
                raise InputError(f"this is no beat table: it has no column {name!r}")
        require_known("flag", np.unique(table["flag"]).tolist(), _FLAG_NAMES.tolist())
        stimulus, onset, apd, di = (table[name] for name in _TIME_COLUMNS)
        flag = np.argmax(table["flag"][:, None] == _FLAG_NAMES, axis=1).astype(np.int8)
        states = {name: values for name, values in table.items() if name not in (*_TIME_COLUMNS, "flag")}
        return cls(stimulus, onset, apd, di, flag, states, units={name: table.units[name] for name in states})
