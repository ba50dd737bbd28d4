"""The rest before each beat, and the times at which the beat crosses its level."""

import math

import numpy as np

from ionic.base.arrays import Floats, Records
from ionic.numerics.compiling import inlined, kernel
from ionic.recordings.extraction.upstrokes import RECOVERED

_REST_WINDOW = 100.0  # ms
_REST_POINTS = 21
_FOOT_SLOPE = 1e-3  # of the beat's height, a ms
_NOISE_BAND = 5.0  # standard deviations
# In ms: so long under the level is no longer noise or a notch.
_PATIENCE_BEFORE, _PATIENCE_AFTER = 10.0, 60.0
# A crossing further from its beat than both of these is the baseline's: a time in ms, and a number of widths.
_LONGEST_TAIL, _WIDTHS_OF_TAIL = 300.0, 2.0


def rests(time: Floats, v: Floats, beats: Records) -> Floats:
    """The median voltage shortly before the foot of each upstroke. A dip at the foot does not move it."""
    feet = np.empty(len(beats))
    _find_feet(time, v, beats, feet)
    since = np.r_[time[0], time[np.maximum(beats["over"], beats["peak"])]][:-1]
    # After a short DI only the last part is near rest.
    window = np.minimum((feet - since) * np.r_[1, np.full(len(beats), 0.25)][:-1], _REST_WINDOW)
    points = feet[:, None] - window[:, None] * np.linspace(1, 0, _REST_POINTS)
    # np.interp would copy the whole of a read-only trace.
    i = np.clip(np.searchsorted(time, points, side="right") - 1, 0, len(time) - 2)
    share = (points - time[i]) / np.maximum(time[i + 1] - time[i], np.finfo(float).tiny)
    return np.median(v[i] + share * (v[i + 1] - v[i]), axis=1)


def crossings(
    time: Floats, raw: Floats, smooth: Floats, beats: Records, levels: Floats, noise: float, raw_noise: float
) -> tuple[Floats, Floats]:
    """When each beat rises and falls through its level; NaN if it does not.

    Smoothing would smear the upstroke, so that is timed on the `raw` samples.
    """
    recovered = beats["base"] + RECOVERED * (smooth[beats["peak"]] - beats["base"])
    onsets, ends = np.empty((2, len(beats)))
    bands = _NOISE_BAND * max(raw_noise, noise), _NOISE_BAND * noise
    _find_crossings(time, raw, smooth, beats, levels, np.minimum(levels, recovered), bands, onsets, ends)
    rise, over = time[beats["rise"] - 1], time[beats["over"]]
    tail = np.maximum(_WIDTHS_OF_TAIL * (over - rise), _LONGEST_TAIL)
    onsets[onsets < rise - _LONGEST_TAIL] = ends[ends > over + tail] = np.nan
    return onsets, ends


@kernel
def _find_feet(time: Floats, v: Floats, beats: Records, feet: Floats) -> None:
    earliest = 0
    for n in range(len(beats)):
        beat = beats[n]
        i = beat.rise
        while i > earliest and v[i] > (beat.base + v[beat.rise]) / 2:
            i -= 1
        # The lower half of the rise so far may be buried in noise; allow it twice as long as the upper.
        foot = time[i] - 2 * (time[beat.rise - 1] - time[i])
        while i > earliest and time[i] > foot:
            i -= 1
        slope = _FOOT_SLOPE * (v[beat.peak] - beat.base)
        while i > earliest and v[i] - v[i - 1] > slope * (time[i] - time[i - 1]):
            i -= 1
        feet[n], earliest = time[i], max(beat.over, beat.peak)


@kernel
def _find_crossings(
    time: Floats,
    raw: Floats,
    smooth: Floats,
    beats: Records,
    levels: Floats,
    lows: Floats,
    bands: tuple[float, float],
    onsets: Floats,
    ends: Floats,
) -> None:
    earliest = 0
    for n in range(len(beats)):
        beat, level = beats[n], levels[n]
        start = beat.rise
        while start < beat.peak and raw[start] < level:
            start += 1
        onsets[n] = _crossing(time, raw, start, earliest, level, lows[n] - bands[0], _PATIENCE_BEFORE)[0]
        latest = beats[n + 1].rise - 1 if n + 1 < len(beats) else len(time) - 1
        ends[n], earliest = _crossing(
            time, smooth, beat.peak, latest, level, lows[n] - bands[1], _PATIENCE_AFTER
        )


@inlined
def _crossing(
    time: Floats, v: Floats, start: int, stop: int, level: float, low: float, patience: float
) -> tuple[float, int]:
    """Where `v` goes under `level`, on the way from sample `start` to `stop` or until it is under `low`.

    Of several crossings it is the one that leaves the most time on the proper side of the level. So noise
    makes it neither early nor late, and a notch does not end a beat. Also returns the sample before it.
    """
    direction = 1 if stop > start else -1
    best, where, before = -math.inf, math.nan, start
    score = 0.0
    for i in range(start, stop, direction):
        j = i + direction
        if v[i] >= level > v[j] and score > best:
            best, before = score, i
            where = time[i] + (time[j] - time[i]) * (v[i] - level) / (v[i] - v[j])
        if v[j] < low or score < best - patience:
            break
        score += abs(time[j] - time[i]) * (1 if v[j] >= level else -1)
    return where, before
