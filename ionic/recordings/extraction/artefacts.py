"""Stimulus artefacts: spikes that are short, and that collapse faster than a membrane repolarises."""

from typing import NamedTuple

from ionic.base.arrays import Floats
from ionic.numerics.compiling import inlined, kernel
from ionic.recordings.extraction.survey import Survey

# In ms. A simulated cell can have real beats that are shorter than a laboratory's pulses.
_LONGEST, _LONGEST_NOISE_FREE = 12.0, 8.0
# Shares of the amplitude: the least height, and the least fall within a millisecond and within a sample.
_HEIGHT, _FALL_A_MS, _FALL_A_SAMPLE = 0.25, 0.25, 0.8
_NOISE_HEIGHT, _NOISE_FALL = 8.0, 4.0  # standard deviations


class _Limits(NamedTuple):
    reach: int  # samples that a spike may last
    lag: int  # samples over which its fall is measured
    height: float
    fall: float  # as a share of the amplitude, and of the spike's own height
    amplitude: float
    noise: float  # the fall that noise could account for


def remove_artefacts(v: Floats, scales: Survey, downward: bool) -> int:
    """Cut the spikes off `v`, in place, and count them. No other sample changes."""
    if scales.brief or not scales.even:
        return 0
    reach = round((_LONGEST if scales.noise else _LONGEST_NOISE_FREE) / scales.step)
    lag = max(round(1 / scales.step), 1)
    fall = min(_FALL_A_MS * lag * scales.step, _FALL_A_SAMPLE)
    height = max(_HEIGHT * scales.amplitude, _NOISE_HEIGHT * scales.noise)
    # Upward spikes go first, or the gap between one and the upstroke would pass for a downward spike.
    limits = _Limits(reach, lag, height, fall, max(scales.amplitude, height), _NOISE_FALL * scales.noise)
    return sum(_cut_spikes(v, sign, limits) for sign in ((1.0, -1.0) if downward else (1.0,)))


@kernel
def _cut_spikes(v: Floats, sign: float, limits: _Limits) -> int:
    reach, lag, height, fall, amplitude, noise = limits
    count = 0
    for i in range(1, len(v) - lag):
        drop = sign * (v[i] - v[i + lag]) - noise
        if drop > fall * amplitude:
            top = i
            for j in range(max(i - reach, 0), i):
                if sign * v[j] > sign * v[top]:
                    top = j
            base = max(_lowest(v, sign, top - reach, top), _lowest(v, sign, top, top + reach))
            rise = sign * v[top] - base
            first, last = _run_above(v, sign, top, base + rise / 2, reach)
            if rise > height and drop > fall * rise and last - first < reach and sign * v[i] > base:
                first, last = _run_above(v, sign, top, base, reach)
                _bridge(v, sign, first, last)
                count += 1
    return count


@inlined
def _lowest(v: Floats, sign: float, first: int, last: int) -> float:
    lowest = sign * v[max(first, 0)]
    for i in range(max(first, 0), min(last + 1, len(v))):
        lowest = min(lowest, sign * v[i])
    return lowest


@inlined
def _run_above(v: Floats, sign: float, top: int, level: float, reach: int) -> tuple[int, int]:
    """The samples around `top` that are above `level`, up to `reach` on either side."""
    first = last = top
    while first > max(top - reach, 1) and sign * v[first - 1] > level:
        first -= 1
    while last < min(top + reach, len(v) - 2) and sign * v[last + 1] > level:
        last += 1
    return first, last


@inlined
def _bridge(v: Floats, sign: float, first: int, last: int) -> None:
    """Level a spike with the higher of its neighbours."""
    level = sign * max(sign * v[max(first - 1, 0)], sign * v[last + 1])
    for i in range(first, last + 1):
        v[i] = sign * min(sign * v[i], sign * level)
