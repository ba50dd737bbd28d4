"""The beats of a recording, as a result that can be stored and drawn."""

import numpy as np

from asymptotics.storage.results import Result
from ionic.base.arrays import Floats
from ionic.core.beats import Flag
from ionic.core.table import Table
from ionic.recordings.extraction.extractor import Extraction, measure
from ionic.recordings.reading.traces import Recording

OUTLINE_POINTS = 200_000


def extract(
    recording: Recording,
    *,
    threshold: float | None = None,
    percent: float | None = None,
    polarity: str = "auto",
) -> Result:
    """The beats of a recording, as `ionic.extract_beats` finds them, in a result to store and draw.

    Parameters
    ----------
    recording : Recording
        The trace, as from `ionic.read_recording`.
    threshold : float, optional
        A fixed level, in the unit of the voltage, in place of `percent`.
    percent : float, optional
        The level lies this many percent of the way from each beat's peak to the rest before it; by default
        90.
    polarity : {"auto", "up", "down"}, default "auto"
        Which way the beats point. "auto" takes the steeper stroke for the upstroke.

    Returns
    -------
    Result
        The table `beats` has the beats, in ms, and the `level` at which each was measured. `outline` has the
        trace, thinned for drawing if it is long.

    Examples
    --------
    >>> import numpy as np
    >>> from asymptotics import extract
    >>> from ionic import Recording
    >>> time = np.arange(2000.0)
    >>> voltage = np.interp(time % 500, [50, 52, 250, 300], [-80, 20, 0, -80])
    >>> extract(Recording(time, voltage, "mV"))["beats"]["level"].round().tolist()
    [-70.0, -70.0, -70.0, -70.0]
    """
    found = measure(recording.time, recording.voltage, threshold, percent, recording.stimuli, polarity)
    unit = recording.unit or "1"
    time, voltage = _outline(np.asarray(recording.time, float), np.asarray(recording.voltage, float))
    tables = {
        "beats": Table({**found.beats.to_table(), "level": found.level}, {"level": unit}),
        "outline": Table({"time": time, "voltage": voltage}, {"voltage": unit}),
    }
    settings = {
        "source": recording.source,
        "definition": _definition(threshold, found.percent, recording.unit),
        "threshold": threshold,
        "percent": found.percent,
        "polarity": found.polarity,
        "reading": " ".join(recording.notes),
        "processing": " ".join(_processing(found, polarity)),
    }
    return Result("extract", tables, settings)


def remarks(result: Result) -> list[str]:
    """What a person should know beside the table: what an APD is here, and how the file was taken."""
    beats, settings = result.beats("beats"), result.settings
    counts = {flag: np.count_nonzero(beats.flag == flag) for flag in Flag}
    summary = f"Whole beats: {counts[Flag.BEAT]:,}"
    summary += f"; incomplete: {counts[Flag.INCOMPLETE]:,}" if counts[Flag.INCOMPLETE] else ""
    summary += f"; skipped stimuli: {counts[Flag.SKIPPED]:,}." if counts[Flag.SKIPPED] else "."
    if not counts[Flag.BEAT]:
        voltage = result["outline"]["voltage"]
        known = voltage[np.isfinite(voltage)]
        summary += f" The voltage runs from {known.min():.4g} to {known.max():.4g}."
        summary += " Check the column, the unit of time and the level; `plot` shows the trace."
    notes = (f"{summary} {settings['definition']}", settings["reading"], settings["processing"])
    return [note for note in notes if note]


def _definition(threshold: float | None, percent: float | None, unit: str) -> str:
    span = "from the upstroke's crossing to the repolarisation's crossing of"
    if percent is None:
        return f"APD at a fixed threshold: {span} {threshold:g} {unit}".rstrip() + "."
    return f"APD{percent:g}: {span} the level {percent:g} % of the way from that beat's peak to its rest."


def _processing(found: Extraction, polarity: str) -> list[str]:
    notes = []
    if found.polarity == "down" and polarity == "auto":
        notes.append("The beats point down, to judge by their steeper stroke (`polarity` settles it).")
    if found.artefacts:
        notes.append(f"Spikes removed as artefacts: {found.artefacts:,}.")
    if found.smoothing:
        notes.append(
            f"Peak, rest and repolarisation are read from a {found.smoothing:.3g} ms moving average."
        )
    if found.starts_in_a_beat:
        notes.append("The trace starts inside a beat, which has no upstroke and so no row.")
    return notes


def _outline(time: Floats, voltage: Floats) -> tuple[Floats, Floats]:
    """The trace or, if it is long, the lowest and highest sample of each stretch, which look the same."""
    if len(time) <= OUTLINE_POINTS:
        return time, voltage
    size = -(-2 * len(time) // OUTLINE_POINTS)
    starts = np.arange(0, len(time), size)
    extremes = np.column_stack([np.fmin.reduceat(voltage, starts), np.fmax.reduceat(voltage, starts)])
    return np.repeat(time[np.minimum(starts + size // 2, len(time) - 1)], 2), extremes.ravel()
