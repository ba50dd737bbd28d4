"""As little smoothing as a trace needs."""

import numpy as np
from scipy import ndimage

from ionic.arrays import Floats
from ionic.extraction.survey import NOISE_LAG, Survey, excerpts, noise_of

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
    return (ndimage.uniform_filter1d(v, width) if width > 1 else v), width


def _width(rows: Floats, scales: Survey) -> int:
    width, noise = 1, scales.noise
    # With the artefacts gone, the tip of a sharp beat can be believed.
    amplitude = max(scales.amplitude, np.median(rows.max(axis=1) - np.median(rows, axis=1)) - 3 * noise)
    while noise > _WANTED * amplitude:
        needed = noise > _NEEDED * amplitude
        wider = 2 * int(_GROWTH * width / 2 + 0.5) + 1
        if wider * scales.step > (_LONGEST_NEEDED if needed else _LONGEST_WANTED):
            break
        smooth = ndimage.uniform_filter1d(rows, wider)
        left = noise_of(smooth, max(round(NOISE_LAG / scales.step), wider))
        # The highest sample loses its noise. What it loses beyond that is the tip of a sharp peak.
        loss = np.median(rows.max(axis=1) - smooth.max(axis=1)) - 2.5 * (scales.noise - left)
        if not needed and loss > _PEAK_LOSS * amplitude:
            break
        width, noise = wider, left
    return width
