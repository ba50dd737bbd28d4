"""From samples to a beat table."""

import dataclasses
import logging
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionic.base.arrays import Floats, Records
from ionic.base.errors import InputError, as_number, require_known
from ionic.core.beats import BeatTable, Flag
from ionic.recordings.extraction.artefacts import remove_artefacts
from ionic.recordings.extraction.crossings import crossings, rests
from ionic.recordings.extraction.samples import as_vector, spans_a_gap, usable_samples
from ionic.recordings.extraction.smoothing import smoothed
from ionic.recordings.extraction.survey import Survey, survey
from ionic.recordings.extraction.upstrokes import find_upstrokes

log = logging.getLogger(__name__)

DEFAULT_PERCENT = 90.0
POLARITIES = ("auto", "up", "down")
LONGEST_BRIDGED_GAP = 10.0  # ms
_EXCITED, _LOWEST_V_CRIT = 0.5, 0.01
_MISSED_FOOT = 0.15  # of a beat's height


@dataclasses.dataclass(frozen=True, eq=False)
class Extraction:
    """The beats of a trace, the voltage at which each row was measured, and what was done to find them."""

    beats: BeatTable
    level: Floats
    percent: float | None
    polarity: str
    smoothing: float  # the length of the moving average in ms, or 0
    artefacts: int
    starts_in_a_beat: bool


def extract_beats(
    time: ArrayLike,
    voltage: ArrayLike,
    *,
    threshold: float | None = None,
    percent: float | None = None,
    stimuli: ArrayLike | None = None,
    polarity: str = "auto",
) -> BeatTable:
    """Find the beats of a sampled trace.

    An APD runs from the upward to the downward crossing of one level.

    Parameters
    ----------
    time : array_like
        The time of each sample, in ms.
    voltage : array_like
        The samples, in any unit. NaN marks a gap.
    threshold : float, optional
        A fixed level, in the unit of the voltage, in place of `percent`.
    percent : float, optional
        The level lies this many percent of the way from each beat's peak to the rest before it; by default
        90.
    stimuli : array_like, optional
        The times of the stimuli, in ms.
    polarity : {"auto", "up", "down"}, default "auto"
        Which way the beats point. "auto" takes the steeper stroke for the upstroke.

    Returns
    -------
    BeatTable
        A row for each of the `stimuli` or, without them, for each upstroke. Times are in ms.

    Examples
    --------
    >>> import numpy as np
    >>> from ionic import extract_beats
    >>> time = np.arange(2000.0)
    >>> voltage = np.interp(time % 500, [50, 52, 250, 300], [-80, 20, 0, -80])
    >>> extract_beats(time, voltage, threshold=-40).apd.round().tolist()
    [224.0, 224.0, 224.0, 224.0]
    """
    return measure(time, voltage, threshold, percent, stimuli, polarity).beats


def measure(
    time: ArrayLike,
    voltage: ArrayLike,
    threshold: float | None,
    percent: float | None,
    stimuli: ArrayLike | None,
    polarity: str,
) -> Extraction:
    threshold, percent = checked_definition(threshold, percent)
    require_known("polarity", [polarity], POLARITIES)
    t, raw, holes = usable_samples(time, voltage)
    scales = survey(t, raw)
    simulated = not scales.noise and _on_the_cells_scale(raw, threshold, stimuli)
    if polarity == "auto":
        polarity = "down" if scales.inverted and not simulated else "up"
    sign = 1 if polarity == "up" else -1
    if sign < 0:
        np.negative(raw, out=raw)
    # A stiff cell's shortest DIs look like downward spikes.
    artefacts = remove_artefacts(raw, scales, downward=not simulated)
    v, width = smoothed(t, raw, scales)
    smoothing = width * scales.step if width > 1 else 0.0

    found, noise = find_upstrokes(t, v, scales, width)
    if threshold is not None:
        found = found[v[found["peak"]] >= sign * threshold]
    if simulated and sign > 0:
        found = _as_the_cell_counts(v, found, threshold)
    level = (
        np.full(len(found), sign * (threshold or 0.0)) if percent is None else _levels(t, v, found, percent)
    )
    onset, end = crossings(t, raw, v, found, level, noise, scales.noise)
    beats = _table(onset, end, _gaps(t, holes, scales))

    if stimuli is not None:
        # Noise can put an onset before its stimulus. Without noise, interpolation can, by under a sample.
        rises = t[found["rise"]] + smoothing / 2
        rises = (
            rises if scales.noise else np.fmin(rises, t[np.searchsorted(t, np.nan_to_num(onset, nan=t[-1]))])
        )
        ends_high = threshold is not None and v[-1] >= sign * threshold
        beats, level = _by_stimulus(beats, level, rises, stimuli, t, ends_high)
    inside = bool(len(found) and v[0] > (found["base"][0] + v[found["peak"][0]]) / 2)
    return Extraction(beats, sign * level, percent, polarity, smoothing, artefacts, inside)


def checked_definition(threshold: float | None, percent: float | None) -> tuple[float | None, float | None]:
    """The threshold and the percentage, of which exactly one is None."""
    if threshold is None:
        percent = DEFAULT_PERCENT if percent is None else as_number("percent", percent)
        if not 1 <= percent < 100:
            raise InputError(
                f"percent must be at least 1 and under 100, such as 90 for APD90, not {percent:g}"
            )
        return None, percent
    if percent is not None:
        raise InputError("give either a threshold or a percent, not both")
    if not math.isfinite(as_number("threshold", threshold)):
        raise InputError(f"threshold must be finite, not {threshold}")
    return float(threshold), None


def _on_the_cells_scale(v: Floats, threshold: float | None, stimuli: ArrayLike | None) -> bool:
    """Whether v rests at 0 and has no unit. Then the cell's own definition of a beat applies."""
    plausible = stimuli is not None if threshold is None else _LOWEST_V_CRIT <= threshold < _EXCITED
    return plausible and abs(v.min()) < 1e-6


def _as_the_cell_counts(v: Floats, found: Records, threshold: float | None) -> Records:
    """A beat passes v = 0.5, and goes on until v falls through the threshold."""
    found = found[v[found["peak"]] > _EXCITED]
    if threshold is None or len(found) == 0:
        return found
    return found[np.r_[True, np.minimum.reduceat(v, found["peak"])[:-1] < threshold]]


def _levels(time: Floats, v: Floats, found: Records, percent: float) -> Floats:
    peak, rest = v[found["peak"]], rests(time, v, found)
    if len(found) and _starts_on_the_upstroke(time, v, found, rest[0]):
        rest[0] = math.nan
    return peak - percent / 100 * (peak - rest)


def _starts_on_the_upstroke(time: Floats, v: Floats, found: Records, rest: float) -> bool:
    """Whether the first beat has no rest before it: it comes at once, and falls far below its start."""
    rise, peak = found["rise"][0], found["peak"][0]
    after = v[peak : found["rise"][1] if len(found) > 1 else len(v)]
    at_once = time[rise] - time[0] < LONGEST_BRIDGED_GAP and v[1] > v[0]
    return bool(at_once and np.quantile(after, 0.1) < rest - _MISSED_FOOT * (v[peak] - rest))


def _gaps(time: Floats, holes: NDArray[np.intp], scales: Survey) -> Floats:
    """The start and end of each stretch without samples that is too long to interpolate across."""
    if scales.even:
        holes = np.flatnonzero(np.diff(time) > max(LONGEST_BRIDGED_GAP, 2.5 * scales.step))
    gaps = np.column_stack([time[holes], time[holes + 1]])
    return gaps[gaps[:, 1] - gaps[:, 0] > LONGEST_BRIDGED_GAP]


def _table(onset: Floats, end: Floats, gaps: Floats) -> BeatTable:
    onset, end = (np.where(spans_a_gap(times, times, gaps), np.nan, times) for times in (onset, end))
    last_end = np.r_[np.nan, end][:-1]
    apd = np.where(spans_a_gap(onset, end, gaps), np.nan, end - onset)
    di = np.where(spans_a_gap(last_end, onset, gaps) | (onset < last_end), np.nan, onset - last_end)
    flag = np.where(np.isnan(apd), Flag.INCOMPLETE, Flag.BEAT).astype(np.int8)
    return BeatTable(np.full(len(onset), np.nan), onset, apd, di, flag)


def _by_stimulus(
    beats: BeatTable, level: Floats, rises: Floats, stimuli: ArrayLike, time: Floats, ends_high: bool
) -> tuple[BeatTable, Floats]:
    """A row for each stimulus, with the first beat that rose after it and before the next."""
    times = as_vector("stimuli", stimuli)
    if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
        raise InputError("the times of the stimuli must be finite, and must increase")
    owners, rows = np.unique(np.searchsorted(times, rises, side="right") - 1, return_index=True)
    owners, rows = owners[owners >= 0], rows[owners >= 0]
    if len(rows) < len(beats):
        log.warning("Beats that follow no stimulus of their own have no row: %d.", len(beats) - len(rows))

    flag = np.where((times < time[0]) | (times >= time[-1]), Flag.FAILED, Flag.SKIPPED).astype(np.int8)
    last = np.searchsorted(times, time[-1]) - 1
    if ends_high and last >= 0 and not (len(beats) and beats.flag[-1] == Flag.INCOMPLETE):
        flag[last] = Flag.INCOMPLETE  # it may yet have made a beat
    flag[owners] = beats.flag[rows]
    columns = np.full((4, len(times)), np.nan)
    columns[:, owners] = np.array([beats.onset, beats.apd, beats.di, level])[:, rows]
    return BeatTable(times.copy(), columns[0], columns[1], columns[2], flag), columns[3]
