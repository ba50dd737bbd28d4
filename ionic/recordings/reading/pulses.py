"""The times of the stimuli, from a channel that recorded them or from a file that lists them."""

import logging
from pathlib import Path

import numpy as np

from ionic.base.arrays import Floats
from ionic.base.errors import InputError
from ionic.recordings.reading.files import read_sheet
from ionic.recordings.reading.sheet import MILLISECONDS, listed

log = logging.getLogger(__name__)
_SECONDS_BELOW = 12.0  # a usual interval is longer than this many ms, and shorter than this many seconds
_SAME_PULSE = 10.0  # ms: edges this close are the phases of one pulse, or its ringing
_OF_THE_TALLEST, _OVER_NOISE = 0.2, 8.0


def read_stimuli(path: Path) -> Floats:
    """The times in ms that a file has in its only column, or in the one that is headed as the stimuli."""
    sheet = read_sheet(path)
    columns = [column for column in sheet.columns if "stim" in column.name] or sheet.columns
    if len(columns) != 1 or columns[0].unit not in ("", *MILLISECONDS):
        raise InputError(
            f"{path} needs one column of times, such as 'stimulus (ms)'; it has {listed(columns)}"
        )
    times, unit = sheet.numbers(columns[0]), columns[0].unit
    times = times[~np.isnan(times)]
    if not unit:
        unit = "s" if len(times) > 1 and np.median(np.diff(times)) < _SECONDS_BELOW else "ms"
        log.info("The times in %s are taken to be in %s; a heading with a unit settles it.", path.name, unit)
    return times * MILLISECONDS[unit]


def pulse_times(time: Floats, channel: Floats) -> Floats:
    """The first sample of each pulse, whichever way it points."""
    known = np.isfinite(time) & np.isfinite(channel)
    time, channel = time[known], channel[known]
    if len(time) == 0:
        return time
    every = 1 + len(channel) // 100_000
    size = np.abs(channel - np.median(channel[::every]))
    noise = 1.5 * np.median(size[::every])
    high = time[size > max(_OF_THE_TALLEST * size.max(), _OVER_NOISE * noise)]
    apart = max(_SAME_PULSE, 1.5 * np.median(np.diff(time[:1000]))) if len(time) > 1 else _SAME_PULSE
    return high[np.diff(high, prepend=-np.inf) > apart]
