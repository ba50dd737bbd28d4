"""A first look at a trace: how tall its beats are, which way they point, and how noisy it is."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ionic.arrays import Floats

# Times are in ms.
BRIEF = 100.0  # a trace shorter than this is taken at face value
NOISE_LAG = 5.0  # differences over this time see filtered noise and mains hum, but little of a beat
_EXCERPT, _OUTLINE_STEP, _UPSTROKE, _STEEPEST = 2000.0, 4.0, 100.0, 16.0
_SAMPLES, _FEWEST_EXCERPTS = 400_000, 12
_FEWEST_FOR_NOISE = 50
# Shares of the amplitude.
_NOISE_FREE, _QUIET_EXCERPT, _MOST_DRIFT, _TALLEST_ARTEFACT = 1e-4, 0.15, 4.0, 50.0
_RESTLESS = 0.02  # the share of samples at which a noisy trace turns, at least
_DECIDEDLY_STEEPER = 1.3
# The lower quartile of |x - 2y + z| for independent standard normal x, y and z.
_QUARTILE = 0.3186 * 6**0.5


@dataclass(frozen=True)
class Survey:
    """The scales of a trace. Artefacts, drift and a few odd beats do not move them."""

    step: float  # the usual time between samples
    even: bool  # whether nearly all samples are that far apart
    brief: bool
    amplitude: float  # roughly; 0 if the trace has nothing but drift and artefacts
    inverted: bool  # whether the steepest strokes go down
    noise: float = 0.0  # a standard deviation; 0 for a simulated trace


def survey(time: Floats, v: Floats) -> Survey:
    sampled = np.linspace(0, len(time) - 2, min(len(time) - 1, 10_001)).astype(np.intp)
    steps = time[sampled + 1] - time[sampled]
    step = float(np.median(steps))
    even = len(time) >= _FEWEST_FOR_NOISE and bool(np.mean(np.abs(steps - step) < 0.6 * step) > 0.9)
    if time[-1] - time[0] < BRIEF:
        noise = noise_of(v[None], len(v) // 30) if even and _is_restless(v[None]) else 0.0
        return Survey(step, even, True, float(np.ptp(v)), False, noise)

    spacing = step if even else 1.0
    rows = excerpts(time, v, spacing, even)
    outline, outline_step = _outline(rows, spacing)
    span = max(round(_UPSTROKE / outline_step), 2)
    swings = ndimage.maximum_filter1d(outline, span) - ndimage.minimum_filter1d(outline, span)
    amplitude = _usual(swings.max(axis=1))
    drift, spikes = _usual(np.ptp(outline, axis=1)), _usual(np.ptp(rows, axis=1))
    if drift > _MOST_DRIFT * amplitude or spikes > _TALLEST_ARTEFACT * amplitude:
        amplitude = 0.0
    if not even:
        return Survey(step, even, False, amplitude, False)

    lag = min(max(round(_STEEPEST / outline_step), 1), outline.shape[1] - 1)
    strokes = ndimage.uniform_filter1d(outline[:, lag:] - outline[:, :-lag], max(lag // 2, 1))
    inverted = _usual(-strokes.min(axis=1)) > _DECIDEDLY_STEEPER * _usual(strokes.max(axis=1)) > 0
    noise = noise_of(rows, round(NOISE_LAG / step)) if noise_of(rows, 1) > _NOISE_FREE * amplitude else 0.0
    if not noise and _is_restless(rows):  # noise under a digitiser's step shows only as flicker
        changes = np.abs(np.diff(rows))
        noise = float(changes[changes > 0].min()) / 3
    return Survey(step, even, False, amplitude, inverted, noise if noise > _NOISE_FREE * amplitude else 0.0)


def excerpts(time: Floats, v: Floats, spacing: float, even: bool) -> Floats:
    """Evenly sampled stretches, one a row. They cover a short trace, and are spread over a long one."""
    samples = len(v) if even else int((time[-1] - time[0]) / spacing) + 1
    size = min(samples, max(round(_EXCERPT / spacing), _FEWEST_FOR_NOISE))
    most = max(_SAMPLES // size, _FEWEST_EXCERPTS)
    covering = int(np.ceil((samples - size) / (0.9 * size))) + 1
    starts = np.linspace(0, samples - size, min(covering, most))
    if covering > most:  # beats may be so rare that only the extremes lead to one
        extremes = np.array([v.argmin(), v.argmax()])
        middles = extremes if even else (time[extremes] - time[0]) / spacing
        starts = np.r_[starts, np.clip(middles - size // 2, 0, samples - size)]
    positions = starts.astype(np.intp)[:, None] + np.arange(size)
    return v[positions] if even else np.interp(time[0] + spacing * positions, time, v)


def noise_of(rows: Floats, lag: int) -> float:
    """The noise's standard deviation, from the quietest quarter of the second differences at `lag`."""
    lag = int(np.clip(lag, 1, (rows.shape[1] - 1) // 2))
    bends = rows[:, 2 * lag :] - 2 * rows[:, lag:-lag] + rows[:, : -2 * lag]
    return float(np.quantile(np.abs(bends.ravel()[:: 1 + bends.size // 50_000]), 0.25)) / _QUARTILE


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


def _is_restless(rows: Floats) -> bool:
    changes = np.diff(rows)
    signs = np.sign(changes[changes != 0])
    return bool(np.count_nonzero(np.diff(signs)) > _RESTLESS * rows.size)


def _outline(rows: Floats, spacing: float) -> tuple[Floats, float]:
    """The excerpts at a coarser step, without anything as short as an artefact."""
    block = max(round(_OUTLINE_STEP / spacing), 1)
    means = rows[:, : rows.shape[1] // block * block].reshape(len(rows), -1, block).mean(axis=2)
    half = round(3 * _OUTLINE_STEP / (block * spacing))
    padded = np.pad(means, ((0, 0), (2 * half + 1, half)), mode="median", stat_length=4 * half + 1)
    padded[0, : 2 * half + 1] = min(rows[0, 0], padded[0, 0])  # a beat may start with the trace
    medians = np.array([ndimage.median_filter(row, 2 * half + 1) for row in padded])
    return medians[:, : medians.shape[1] - half], block * spacing


def _usual(sizes: Floats) -> float:
    """The size that is usual in the excerpts in which something happens."""
    if sizes.max() <= 0:
        return 0.0
    sizes = sizes[sizes >= _QUIET_EXCERPT * sizes.max()]
    return weighted_median(sizes, sizes)
