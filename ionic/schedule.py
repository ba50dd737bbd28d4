"""When the stimuli come."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ionic.arrays import Floats, frozen
from ionic.errors import InputError, as_count, as_positive

MAX_STIMULI = 10_000_000
# Up to here a time within an interval is resolved to 1e-7 ms.
MAX_INTERVAL = 1e9


@dataclass(frozen=True, eq=False, init=False)
class Schedule:
    """Intervals in ms, with a stimulus at the start of each. The first is at time 0."""

    intervals: Floats

    def __init__(self, intervals: ArrayLike) -> None:
        try:
            values = np.asarray(intervals)
        except ValueError:
            values = np.array(None)
        if values.ndim != 1 or values.dtype.kind not in "iuf":
            raise InputError("intervals must be a flat list of numbers, in ms")
        as_count("the number of intervals", len(values), MAX_STIMULI)
        wrong = np.flatnonzero(~((values > 0) & (values <= MAX_INTERVAL)))
        if wrong.size:
            raise InputError(
                f"interval {wrong[0] + 1} must be positive and at most {MAX_INTERVAL:g} ms, "
                f"not {values[wrong[0]]:g}"
            )
        object.__setattr__(self, "intervals", frozen(values.astype(np.float64)))

    @classmethod
    def periodic(cls, bcl: float, beats: int) -> "Schedule":
        """`beats` stimuli, one every `bcl` ms."""
        return cls(np.full(as_count("beats", beats, MAX_STIMULI), as_positive("bcl", bcl)))

    @property
    def times(self) -> Floats:
        """The time of each stimulus."""
        # Summing the departures from the first interval keeps periodic pacing free of rounding drift.
        first = self.intervals[0]
        times = np.arange(len(self), dtype=np.float64)
        times *= first
        times[1:] += np.cumsum(self.intervals[:-1] - first)
        return times

    @property
    def duration(self) -> float:
        """The time at which the last interval ends."""
        return float(self.intervals.sum())

    def __len__(self) -> int:
        return len(self.intervals)

    def __add__(self, other: "Schedule") -> "Schedule":
        return Schedule(np.concatenate([self.intervals, other.intervals]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Schedule) and np.array_equal(self.intervals, other.intervals)

    def __hash__(self) -> int:
        return hash(self.intervals.tobytes())
