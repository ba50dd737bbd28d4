"""The stretches of constant BCL in a beat table, and the part that each beat plays in them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.arrays import Floats
from ionic.beats import BeatTable

# Fewer beats than this at one BCL are a step on the way, or a burst, and not a segment.
MIN_BEATS = 8
# Intervals this close count as equal however steady the clock: a fraction of the shortest ones.
_LEAST_JITTER = 0.005
_JITTER_SIGMAS = 5


class Segment(NamedTuple):
    """The rows of a beat table that one BCL led up to."""

    bcl: float
    held: NDArray[np.intp]  # from the step to this BCL up to the first perturbation
    perturbed: NDArray[np.intp]  # single rows after another interval
    recovery: NDArray[np.intp]  # the other rows at this BCL


def cycle_lengths(beats: BeatTable) -> Floats:
    """The interval before each row: between stimuli if all are known, else between onsets."""
    times = beats.stimulus if np.isfinite(beats.stimulus).all() else beats.onset
    return np.diff(times, prepend=math.nan)


def estimate_jitter(cycles: Floats) -> float:
    """How far an interval may lie from its BCL, judged by the change from one interval to the next."""
    changes = np.abs(np.diff(cycles[np.isfinite(cycles)]))
    if not changes.size:
        return 0.0
    # For normal errors in the times, the median change is 0.675 sqrt(3) standard deviations of an interval.
    sigma = np.median(changes) / (0.675 * math.sqrt(3))
    return float(max(_JITTER_SIGMAS * sigma, _LEAST_JITTER * np.nanquantile(cycles, 0.1)))


def find_segments(cycles: Floats, jitter: float) -> list[Segment]:
    """Each run of MIN_BEATS equal `cycles` starts a segment, which lasts through single other intervals."""
    runs = _runs(cycles, jitter)
    segments, first = [], 0
    while first < len(runs):
        if len(runs[first]) < MIN_BEATS:
            first += 1
            continue
        bcl, last = float(cycles[runs[first]].mean()), first
        while (
            last + 2 < len(runs)
            and len(runs[last + 1]) == 1
            and abs(cycles[runs[last + 2]].mean() - bcl) <= jitter
        ):
            last += 2
        perturbed = np.array([run[0] for run in runs[first + 1 : last : 2]], np.intp)
        recovery = np.array([row for run in runs[first + 2 : last + 1 : 2] for row in run], np.intp)
        segments.append(Segment(round(bcl, 6), np.array(runs[first]), perturbed, recovery))
        first = last + 1
    return segments


def _runs(cycles: Floats, jitter: float) -> list[range]:
    """Consecutive rows whose intervals stay within `jitter` of their mean so far."""
    starts, mean = [], math.nan
    for row, cycle in enumerate(cycles.tolist()):
        if abs(cycle - mean) <= jitter:
            mean += (cycle - mean) / (row - starts[-1] + 1)
        else:
            starts.append(row)
            mean = cycle
    return [range(*ends) for ends in zip(starts, [*starts[1:], len(cycles)], strict=False)]
