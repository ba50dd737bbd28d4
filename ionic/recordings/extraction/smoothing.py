"""As little smoothing as a trace needs."""

import numpy as np

from ionic.base.arrays import Floats
from ionic.numerics.compiling import kernel
from ionic.recordings.extraction.survey import NOISE_LAG, Survey, excerpts, noise_of

# Noise as a share of the amplitude, and the longest average, in ms, that is spent on getting down to it.
_NEEDED, _LONGEST_NEEDED = 0.05, 50.0
_WANTED, _LONGEST_WANTED = 0.01, 20.0
_PEAK_LOSS = 0.05  # of the amplitude
_GROWTH = 1.6


def smoothed(time: Floats, v: Floats, scales: Survey) -> tuple[Floats, int]:
    """The moving average of `v` and its width in samples, which is odd. A clean trace is left as it is."""
    if scales.brief or scales.noise <= _WANTED * scales.amplitude or not scales.amplitude:
        return v, 1
    width = _width(excerpts(time, v, scales.step, even=True), scales)
    return (moving_average(v, width) if width > 1 else v), width


def noise_left(rows: Floats, scales: Survey, width: int) -> float:
    """The noise in excerpts that were averaged over `width` samples. It falls no faster than white noise."""
    return max(noise_of(rows, max(round(NOISE_LAG / scales.step), width)), scales.noise / width**0.5)


def _width(rows: Floats, scales: Survey) -> int:
    width, noise = 1, scales.noise
    # With the artefacts gone, the tip of a sharp beat can be believed.
    amplitude = max(scales.amplitude, np.median(rows.max(axis=1) - np.median(rows, axis=1)) - 3 * noise)
    while noise > _WANTED * amplitude:
        needed = noise > _NEEDED * amplitude
        wider = 2 * int(_GROWTH * width / 2 + 0.5) + 1
        if wider * scales.step > (_LONGEST_NEEDED if needed else _LONGEST_WANTED):
            break
        smooth = np.array([moving_average(row, wider) for row in rows])
        left = noise_left(smooth, scales, wider)
        # The highest sample loses its noise. What it loses beyond that is the tip of a sharp peak.
        loss = np.median(rows.max(axis=1) - smooth.max(axis=1)) - 2.5 * (scales.noise - left)
        if not needed and loss > _PEAK_LOSS * amplitude:
            break
        width, noise = wider, left
    return width


def moving_average(v: Floats, width: int) -> Floats:
    # SciPy's filter makes two more copies of the trace, which takes longer than all else in the extractor.
    mean = np.empty_like(v)
    _fill_means(v, min(width, len(v)) // 2, mean)
    return mean


@kernel
def _fill_means(v: Floats, half: int, mean: Floats) -> None:
    """The window shrinks at either end."""
    total, count = 0.0, half
    for i in range(half):
        total += v[i]
    for i in range(len(v)):
        if i + half < len(v):
            total, count = total + v[i + half], count + 1
        if i > half:
            total, count = total - v[i - half - 1], count - 1
        mean[i] = total / count
