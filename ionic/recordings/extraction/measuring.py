"""The second half of the extractor: each beat's levels, and its times."""

import dataclasses

import numpy as np

from ionic.base.arrays import Floats
from ionic.core.beats import BeatTable
from ionic.recordings.extraction.crossings import crossings, steepest_rises
from ionic.recordings.extraction.diastole import has_a_ramp, lowest_points
from ionic.recordings.extraction.finding import Found, find_beats
from ionic.recordings.extraction.method import Method, checked_stimuli
from ionic.recordings.extraction.rows import by_stimulus, durations, table_of
from ionic.recordings.extraction.samples import spans_a_gap
from ionic.recordings.recording import Recording


@dataclasses.dataclass(frozen=True, eq=False)
class Extraction:
    """The beats of a trace, which way they point, and sentences on what was done to find them."""

    beats: BeatTable
    polarity: str
    notes: list[str]


def measure(recording: Recording, method: Method) -> Extraction:
    found = find_beats(recording, method)
    rest = _floors(found, method)
    if method.min_amplitude is not None:
        small = found.v[found.beats["peak"]] - rest < method.min_amplitude
        found.leave_out(small, "under the least amplitude")
        rest = rest[~small]
    beats = _measured(found, method, rest, recording.unit or "1")
    notes = found.notes + _remarks(found, method, beats)
    stimuli = recording.stimuli if method.stimuli is None else method.stimuli
    if stimuli is not None:
        beats = _by_stimulus(found, method, beats, checked_stimuli(stimuli))
    return Extraction(beats, "up" if found.sign > 0 else "down", notes)


def _floors(found: Found, method: Method) -> Floats:
    """The voltage that each beat's height is measured from."""
    if method.onset == "steepest":
        return lowest_points(found.time, found.v, found.beats, found.gaps, found.scales)
    return found.rests()[0]


def _measured(found: Found, method: Method, rest: Floats, unit: str) -> BeatTable:
    time, beats, peak = found.time, found.beats, found.v[found.beats["peak"]]
    if method.threshold is None:
        levels = [peak - percent / 100 * (peak - rest) for percent in method.percents]
    else:
        levels = [np.full(len(beats), found.sign * method.threshold)]
    times = [
        crossings(time, found.raw, found.v, beats, level, found.noise, found.scales.noise) for level in levels
    ]
    if method.onset == "steepest":
        onset = steepest_rises(time, found.raw, beats, found.scales.noise)
        rise = time[beats["rise"] - 1], time[beats["rise"]]
        onset[spans_a_gap(*rise, found.gaps) | (onset < time[1])] = np.nan  # it may have been steeper before
        times = [(onset, end) for _, end in times]
    # An average reaches across a gap, and so does a crossing that is read from it.
    gaps = found.gaps - [found.smoothing / 2, 0]
    apds = {f"apd{p:g}": durations(*own, gaps) for p, own in zip(method.percents, times, strict=False)}
    apds = apds if len(apds) > 1 else {}
    offset = 0.0 if found.drift is None else found.drift[beats["peak"]]
    voltages = {
        name: found.sign * (values + offset)
        for name, values in {"level": levels[0], "peak": peak, "rest": rest}.items()
    } | {"amplitude": peak - rest}
    units = dict.fromkeys(voltages, unit) | dict.fromkeys(apds, "ms")
    return dataclasses.replace(table_of(*times[0], gaps, found.pauses), states=voltages | apds, units=units)


def _by_stimulus(found: Found, method: Method, beats: BeatTable, stimuli: Floats) -> BeatTable:
    time = found.time
    if method.window:
        stimuli = stimuli[(stimuli >= method.window[0]) & (stimuli < method.window[1])]
    # Noise can put an onset before its stimulus. Without noise, interpolation can, by under a sample.
    rises = time[found.beats["rise"]] + found.smoothing / 2
    if not found.scales.noise:
        rises = np.fmin(rises, time[np.searchsorted(time, np.nan_to_num(beats.onset, nan=time[-1]))])
    ends_high = method.threshold is not None and found.v[-1] >= found.sign * method.threshold
    return by_stimulus(beats, rises, stimuli, time, found.gaps, ends_high)


def _remarks(found: Found, method: Method, beats: BeatTable) -> list[str]:
    notes, first = [], found.beats[:1]
    if (found.v[0] > (first["base"] + found.v[first["peak"]]) / 2).any():
        notes.append("The trace starts inside a beat, which has no upstroke and so no row.")
    if (spans_a_gap(beats.onset - beats.di, beats.onset, found.gaps) & np.isfinite(beats.di)).any():
        notes.append("A DI from one sweep to the next assumes that no beat came between them.")
    if method.onset == "level" and has_a_ramp(found.time, found.v, found.beats, found.noise):
        notes.append(
            "The voltage climbs between beats, as in a cell that beats by itself. Such cells are usually "
            'measured from the steepest rise, with `onset="steepest"`.'
        )
    return notes
