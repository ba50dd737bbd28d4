"""Where the beats are. This does not depend on the level at which they will be measured."""

import math

import numpy as np

from ionic.base.arrays import Floats, Records
from ionic.numerics.compiling import inlined, kernel
from ionic.recordings.extraction.smoothing import noise_left
from ionic.recordings.extraction.survey import NOISE_LAG, Survey, excerpts, noise_of, weighted_median

# Shares of the usual amplitude.
_RISE = 0.4
_RISE_WITHIN_A_BEAT = 0.55  # anything less is a dome or an afterdepolarisation
_DRIFT = 1e-3  # a ms: a slower rise is the baseline's
RECOVERED = 1 / 3  # of its own height: a beat is over when it is back down to here
# In ms.
_REFRACTORY = 100.0
_SHORTEST_BEAT, _LONGEST_ARTEFACT = 6.0, 20.0
# How many times as tall as the noise the beats must be: before smoothing, after it, and on their own scale.
_OVER_RAW_NOISE, _OVER_NOISE, _OVER_ROUGHNESS = 2.0, 7.0, 11.0

# Positions of samples, but for `base`, the voltage that the beat rose from. `over` is -1 if it never is.
UPSTROKE = np.dtype([("rise", np.intp), ("peak", np.intp), ("over", np.intp), ("base", np.float64)])


def find_upstrokes(time: Floats, v: Floats, scales: Survey, smoothing: int) -> tuple[Records, float]:
    """The beats of the cleaned trace `v`, and the noise that is left in it."""
    found = _beats(time, v, scales, scales.amplitude)
    if len(found) == 0:
        return found, 0.0
    widths = _widths(time, found)
    height = weighted_median(v[found["peak"]] - found["base"], widths)
    width = weighted_median(widths, widths)
    if abs(height - scales.amplitude) > 0.02 * height:  # the survey rounds off sharp peaks
        found = _beats(time, v, scales, height)
    if not scales.noise:
        return found, 0.0
    if scales.brief:
        return found if height > _OVER_ROUGHNESS * scales.noise else found[:0], scales.noise

    # Beats are smooth on the scale of their own width. Noise, of whatever colour, is not.
    rows = excerpts(time, v, scales.step, even=True)
    noise = noise_left(rows, scales, smoothing)
    roughness = noise_of(rows, round(max(width / 8, NOISE_LAG) / scales.step))
    stands_out = height > max(
        _OVER_RAW_NOISE * scales.noise, _OVER_NOISE * noise, _OVER_ROUGHNESS * roughness
    )
    return found if stands_out else found[:0], noise


def _beats(time: Floats, v: Floats, scales: Survey, amplitude: float) -> Records:
    """The rises of a trace whose beats are `amplitude` tall, less those too short to be beats."""
    found = np.empty(len(v) // 2 + 1, UPSTROKE)
    if amplitude <= 1e-12 * abs(v[0]):  # flat, but for rounding
        return found[:0]
    found = found[: _scan(time, v, amplitude, found)]
    if scales.brief or len(found) == 0:
        return found.copy()
    widths = _widths(time, found)
    shortest = _SHORTEST_BEAT
    if scales.noise:
        shortest = np.clip(weighted_median(widths, widths) / 5, shortest, _LONGEST_ARTEFACT)
    return found[(widths >= shortest) | (found["over"] < 0)]


def _widths(time: Floats, found: Records) -> Floats:
    ends = np.where(found["over"] < 0, np.r_[found["rise"][1:], -1], found["over"])
    return time[ends] - time[found["rise"] - 1]


@kernel
def _scan(time: Floats, v: Floats, amplitude: float, found: Records) -> int:
    """Follow a floor that lies under the trace but can climb only slowly. A beat leaves it behind."""
    count, i, floor = 0, 1, v[0]
    while i < len(v):
        floor = min(floor + _DRIFT * amplitude * min(time[i] - time[i - 1], _REFRACTORY), v[i])
        if v[i] - floor < _RISE * amplitude:
            i += 1
        elif count == len(found):
            break
        else:
            found[count].base = min(floor, v[i - 1])
            i, floor = _follow(time, v, amplitude, i, found[count])
            count += 1
    return count


@inlined
def _follow(time: Floats, v: Floats, amplitude: float, start: int, beat: Records) -> tuple[int, float]:
    """Go through one beat. Returns the sample at which it is over or another begins, and the floor there."""
    beat.rise, beat.over = start, -1
    peak, earlier_peak, floor = start, start, math.inf
    for i in range(start + 1, len(v)):
        if v[i] > v[peak]:
            peak = i
        if v[i] - beat.base < RECOVERED * (v[peak] - beat.base):
            beat.peak, beat.over = peak, i
            return i, v[i]
        if time[i] - time[start] > _REFRACTORY:
            floor += _DRIFT * amplitude * min(time[i] - time[i - 1], _REFRACTORY)
            if v[i] <= floor:
                floor, earlier_peak = v[i], peak
            elif v[i] - floor > _RISE_WITHIN_A_BEAT * amplitude:
                beat.peak = earlier_peak
                return i, floor
    beat.peak = peak
    return len(v), floor
