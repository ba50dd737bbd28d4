"""Stimulus artefacts: spikes that are short, and that collapse faster than a membrane repolarises.

A mouse's or an atrial beat begins with a spike of its own, which is as short. That one relaxes onto the rest
of its beat. An artefact stands alone, or ends in a step, or dips before the upstroke.
"""

import math
from typing import NamedTuple

from ionic.base.arrays import Floats
from ionic.numerics.compiling import inlined, kernel
from ionic.recordings.extraction.survey import Survey

# In ms. A simulated cell can have real beats that are shorter than a laboratory's pulses.
_LONGEST, _LONGEST_NOISE_FREE = 12.0, 8.0
# Shares of the amplitude: the least height, and the least fall within a millisecond and within a sample.
_HEIGHT, _FALL_A_MS, _FALL_A_SAMPLE = 0.25, 0.25, 0.8
_TAIL = 0.03  # of a spike's height: if so much of it lasts, it starts a beat
# In ms: the time in which an artefact's step is over, and the shortest time constant of a membrane's fall.
_STEP, _FASTEST_MEMBRANE = 0.3, 0.7
_STEEPER = 3.0  # times as steep as the fall that follows it, at least
_NOISE_HEIGHT, _NOISE_FALL = 8.0, 4.0  # standard deviations


class _Limits(NamedTuple):
    reach: int  # samples that a spike may last
    lag: int  # samples over which its fall is measured
    height: float
    fall: float  # as a share of the amplitude, and of the spike's own height
    amplitude: float
    noise: float  # the fall that noise could account for
    spacing: float  # of the samples, in ms


def remove_artefacts(v: Floats, scales: Survey) -> int:
    """Cut the spikes off `v`, in place, and count them. No other sample changes."""
    if scales.brief or not scales.even:
        return 0
    reach = round((_LONGEST if scales.noise else _LONGEST_NOISE_FREE) / scales.step)
    lag = max(round(1 / scales.step), 1)
    fall = min(_FALL_A_MS * lag * scales.step, _FALL_A_SAMPLE)
    height = max(_HEIGHT * scales.amplitude, _NOISE_HEIGHT * scales.noise)
    amplitude, noise = max(scales.amplitude, height), _NOISE_FALL * scales.noise
    limits = _Limits(reach, lag, height, fall, amplitude, noise, scales.step)
    # Upward spikes go first, or the gap between one and the upstroke would pass for a downward spike.
    count = _cut_spikes(v, 1.0, limits)
    # In a trace that is free of noise and of those, what looks like one is a stiff cell's shortest DI.
    return count + (_cut_spikes(v, -1.0, limits) if count or scales.noise else 0)


@kernel
def _cut_spikes(v: Floats, sign: float, limits: _Limits) -> int:
    reach, lag, height, fall, amplitude, noise, _ = limits
    count = 0
    for i in range(1, len(v) - lag):
        drop = sign * (v[i] - v[i + lag]) - noise
        if drop > fall * amplitude:
            top = i
            for j in range(max(i - reach, 0), i + lag):
                if sign * v[j] > sign * v[top]:
                    top = j
            base = max(_lowest(v, sign, top - reach, top), _lowest(v, sign, top, top + reach))
            rise = sign * v[top] - base
            first, last = _run_above(v, sign, top, base + rise / 2, reach)
            if rise > height and drop > fall * rise and last - first < reach and sign * v[i] > base:
                if sign > 0 and _starts_a_beat(v, top, limits):
                    base = _under_the_step(v, top, max(round(_STEP / limits.spacing), 1), limits)
                    if base == v[top]:  # a filter or an electrode may have rounded it
                        base = _under_the_step(v, top, lag, limits)
                if base < sign * v[top]:
                    first, last = _run_above(v, sign, top, base, reach)
                    _bridge(v, sign, first, last)
                    count += 1
    return count


@inlined
def _starts_a_beat(v: Floats, top: int, limits: _Limits) -> bool:
    """Whether the trace stays up after the spike at `top`, with no upstroke of its own."""
    # A stimulus may have raised the voltage some time before the upstroke.
    before = min(v[max(top - limits.reach, 0)], v[max(top - 3 * limits.reach, 0)])
    last, lowest, rebound = min(top + limits.reach, len(v) - 1), v[top], 0.0
    for i in range(top, last + 1):
        lowest = min(lowest, v[i])
        rebound = max(rebound, v[i] - lowest)
    stays = v[last] - before > _TAIL * (v[top] - before) - limits.noise / 2 and lowest > before - limits.noise
    return stays and rebound < _HEIGHT * max(limits.amplitude, v[last] - before) + 1.5 * limits.noise


@inlined
def _under_the_step(v: Floats, top: int, span: int, limits: _Limits) -> float:
    """The voltage to which the spike at `top` steps down in `span` samples; its own if it falls smoothly."""
    steeper = max(_STEEPER, math.exp(min(span * limits.spacing / _FASTEST_MEMBRANE, 5.0)))
    last, start = min(top + limits.reach, len(v) - 2 * span), top
    for i in range(top, last):
        if v[i] - v[i + span] > v[start] - v[start + span]:
            start = i
    level = v[top]
    for i in range(start, last, span):
        following = max(v[i + span] - v[i + 2 * span], 0.0) + limits.noise / 4
        if v[i] - v[i + span] - limits.noise <= steeper * following:
            break
        level = v[i + span]
    return level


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
