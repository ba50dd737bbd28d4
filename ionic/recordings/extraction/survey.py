"""A first look at a trace: how tall its beats are, which way they point, and how noisy it is."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ionic.base.arrays import Floats

# Times are in ms.
BRIEF = 100.0  # a trace shorter than this is taken at face value
NOISE_LAG = 5.0  # differences over this time see filtered noise and mains hum, but little of a beat
_EXCERPT, _OUTLINE_STEP, _UPSTROKE, _STEEPEST = 2000.0, 4.0, 100.0, 16.0
_SAMPLES, _FEWEST_EXCERPTS = 400_000, 12
_FEWEST_FOR_NOISE = 50
# Shares of the amplitude.
_NOISE_FREE, _QUIET_EXCERPT, _MOST_DRIFT, _TALLEST_ARTEFACT = 1e-4, 0.15, 4.0, 50.0
_SPIKY = 8.0  # times as tall as the outline
_RESTLESS = 0.02  # the share of samples at which a noisy trace turns, at least
_DECIDEDLY_STEEPER, _AGREEMENT = 1.3, 0.6
_NOISE_RANGE = 10.0  # standard deviations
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
    levels: tuple[float, float, float]  # a low value, the median and a high value
    spiky: bool = False  # whether spikes dwarf all else. They are artefacts, or beats as short as a mouse's
    noise: float = 0.0  # a standard deviation; 0 for a simulated trace


def survey(time: Floats, v: Floats) -> Survey:
    sampled = np.linspace(0, len(time) - 2, min(len(time) - 1, 10_001)).astype(np.intp)
    steps = time[sampled + 1] - time[sampled]
    step = float(np.median(steps))
    even = len(time) >= _FEWEST_FOR_NOISE and bool(np.mean(np.abs(steps - step) < 0.6 * step) > 0.9)
    if time[-1] - time[0] < BRIEF:
        noise = noise_of(v[None], len(v) // 30) if even and _is_restless(v[None]) else 0.0
        return Survey(step, even, True, float(np.ptp(v)), False, _levels(v), False, noise)

    spacing = step if even else 1.0
    rows = excerpts(time, v, spacing, even)
    outline, outline_step = _outline(rows, spacing)
    noise = noise_of(rows, round(NOISE_LAG / spacing))
    amplitude = _amplitude(rows, outline, outline_step, noise)
    levels, height = _levels(rows), _height(rows, noise)
    spiky = bool(height > _SPIKY * max(amplitude, _height(outline, noise) / _MOST_DRIFT))
    faint = _NOISE_FREE * (amplitude or height * spiky)
    if not even:
        return Survey(step, even, False, amplitude, False, levels, spiky)
    if noise_of(rows, 1) <= faint:
        # Noise under a digitiser's step shows only as flicker.
        changes = np.abs(np.diff(rows))
        noise = float(changes[changes > 0].min()) / 3 if _is_restless(rows) else 0.0
    inverted = _points_down(outline, outline_step, noise)
    noise = noise if noise > faint else 0.0
    return Survey(step, even, False, amplitude, inverted, levels, spiky, noise)


def with_short_beats(time: Floats, v: Floats, scales: Survey) -> Survey:
    """The survey of a trace that is rid of artefacts, so that any spikes that are left are its beats."""
    if not scales.spiky:
        return scales
    height = _height(excerpts(time, v, scales.step if scales.even else 1.0, scales.even), scales.noise)
    tall = height > max(_SPIKY * scales.amplitude, 2 * _NOISE_RANGE * scales.noise)
    return replace(scales, amplitude=height) if tall else scales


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
    every, last = (1 + rows.size // 50_000) | 1, rows.shape[1] - 2 * lag
    bends = np.abs(rows[:, 2 * lag :: every] - 2 * rows[:, lag:-lag:every] + rows[:, :last:every]).ravel()
    quarter = (len(bends) - 1) // 4
    return float(np.partition(bends, quarter)[quarter]) / _QUARTILE


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])


def _levels(values: Floats) -> tuple[float, float, float]:
    low, middle, high = np.quantile(values.ravel()[:: 1 + values.size // 10_000], [0.05, 0.5, 0.999])
    return float(low), float(middle), float(high)


def _height(rows: Floats, noise: float) -> float:
    return _usual(np.ptp(rows, axis=1), noise)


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
    # One pass over all rows is far quicker, and the padding keeps them apart.
    medians = ndimage.median_filter(padded.ravel(), 2 * half + 1).reshape(padded.shape)
    return medians[:, : medians.shape[1] - half], block * spacing


def _amplitude(rows: Floats, outline: Floats, step: float, noise: float) -> float:
    span = max(round(_UPSTROKE / step), 2)
    swings = ndimage.maximum_filter1d(outline, span) - ndimage.minimum_filter1d(outline, span)
    amplitude = _usual(swings.max(axis=1), noise)
    drift, spikes = _height(outline, noise), _height(rows, noise)
    return amplitude if drift <= _MOST_DRIFT * amplitude and spikes <= _TALLEST_ARTEFACT * amplitude else 0.0


def _points_down(outline: Floats, step: float, noise: float) -> bool:
    lag = min(max(round(_STEEPEST / step), 1), outline.shape[1] - 1)
    strokes = ndimage.uniform_filter1d(outline[:, lag:] - outline[:, :-lag], max(lag // 2, 1))
    steepest = np.array([strokes.max(axis=1), -strokes.min(axis=1)])
    usual = _usual(steepest.max(axis=0), noise)
    # Quiet excerpts have no say, and a large disturbance little more than a beat.
    up, down = np.linalg.norm(np.clip(steepest[:, steepest.max(axis=0) > usual / 2], 0, 2 * usual), axis=1)
    return bool(down > _DECIDEDLY_STEEPER * up)


def _usual(sizes: Floats, noise: float) -> float:
    """The size that most excerpts agree on or, if most are quiet, the one that is usual in the others."""
    lower, middle, largest = np.quantile(sizes, [0.25, 0.5, 1])
    if largest <= 0:
        return 0.0
    if lower > _AGREEMENT * middle and middle > max(_NOISE_RANGE * noise, largest / _TALLEST_ARTEFACT):
        return float(middle)
    sizes = sizes[sizes >= _QUIET_EXCERPT * largest]
    return weighted_median(sizes, sizes)
