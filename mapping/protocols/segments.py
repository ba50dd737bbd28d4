"""The stretches of constant BCL in a beat table, and the part that each beat plays in them."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.core.beats import BeatTable

# Fewer beats than this at one BCL are a step on the way, or a burst, and not a segment.
MIN_BEATS = 8
# However steady or unsteady the clock, the jitter is taken to lie between these shares of a short interval.
_JITTER_RANGE = np.array([0.005, 0.05])
_JITTER_SIGMAS = 5
_LONGEST_BREAK = 2  # intervals
_ECHO = 0.25


class Segment(NamedTuple):
    """The rows of a beat table that one BCL led up to."""

    bcl: float
    held: NDArray[np.intp]  # from the step to this BCL up to the first perturbation
    perturbed: NDArray[np.intp]  # single rows after a longer or a shorter interval
    recovery: NDArray[np.intp]  # the rest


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
    return float(np.clip(_JITTER_SIGMAS * sigma, *_JITTER_RANGE * np.nanquantile(cycles, 0.1)))


def find_segments(cycles: Floats, jitter: float) -> list[Segment]:
    """Each run of MIN_BEATS equal `cycles` starts a segment, which lasts through brief interruptions."""
    runs, segments, first = _runs(cycles, jitter), [], 0
    while first < len(runs):
        own = [runs[first]]
        first += 1
        if len(own[0]) < MIN_BEATS:
            continue
        bcl = float(cycles[own[0]].mean())
        for later in range(first, len(runs)):
            if runs[later].start - own[-1].stop > _LONGEST_BREAK:
                break
            if abs(cycles[runs[later]].mean() - bcl) <= jitter:
                own.append(runs[later])
                first = later + 1
        segments.append(_segment(cycles, bcl, own, jitter))
    return segments


def _segment(cycles: Floats, bcl: float, runs: list[range], jitter: float) -> Segment:
    """Tell the perturbations between `runs` from accidents: a missed or early beat, a misplaced onset."""
    held = runs[0]
    perturbed: list[int] = []
    for before, after in itertools.pairwise(runs):
        changes = cycles[before.stop : after.start] - bcl
        # A change in latency leaves a small echo of a perturbation in the next interval.
        single = changes.size and (np.abs(changes[1:]) < _ECHO * abs(changes[0])).all()
        missed = single and changes[0] > bcl / 2 and abs(math.remainder(changes[0], bcl)) <= 2 * jitter
        # So soon after the step, only one that its opposite follows can have been meant.
        paired = (
            after is not runs[-1] and abs(cycles[after.stop] + cycles[before.stop] - 2 * bcl) <= 2 * jitter
        )
        too_early = not perturbed and not paired and len(after) > 2 * len(held)
        if single and np.isfinite(changes[0]) and not (missed or too_early):
            perturbed.append(before.stop)
        elif not perturbed:
            held = range(held.start, after.stop)
    recovery = np.setdiff1d(np.arange(held.stop, runs[-1].stop), perturbed).astype(np.intp)
    return Segment(round(bcl, 6), np.array(held), np.array(perturbed, np.intp), recovery)


def _runs(cycles: Floats, jitter: float) -> list[range]:
    """Consecutive rows whose intervals stay within `jitter` of their mean so far."""
    starts: list[int] = []
    mean = math.nan
    for row, cycle in enumerate(cycles.tolist()):
        if abs(cycle - mean) <= jitter:
            mean += (cycle - mean) / (row - starts[-1] + 1)
        else:
            starts.append(row)
            mean = cycle
    return [range(*ends) for ends in zip(starts, [*starts[1:], len(cycles)], strict=False)]
