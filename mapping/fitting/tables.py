"""What the rows of a table are, consecutive beats or restitution points, and the points if they are those."""

import math
import re
import unicodedata
from collections.abc import Mapping

import numpy as np

from ionic.base.arrays import Floats
from ionic.base.errors import InputError, require_known
from ionic.core.beats import BeatTable
from ionic.core.table import Table
from ionic.recordings.reading.sheet import Sheet
from mapping.fitting.columns import Values, find_columns
from mapping.fitting.points import PROTOCOLS, averaged, checked_points
from mapping.fitting.runs import runs_of
from mapping.protocols.segments import MIN_BEATS

BEATS, _BOTH = "beats", "both"
_SPELLINGS = {"dynamic": "dyn.*|steady.*|ss|s1|s1s1", "s1s2": "s1s2.*|s2|extrastimulus|standard"}
_MEANINGS = {
    BEATS: "consecutive beats",
    "dynamic": "steady beats, a dynamic restitution curve",
    "s1s2": "points of S1-S2 curves",
    _BOTH: "restitution points: steady where DI + APD is the BCL, and else S2 beats",
}
_AGREEMENT = 0.03  # of a cycle, between DI + APD and the BCL
_MOST = 0.8
_STEADY = 0.5  # ms, between DI + APD and the BCL
_IRREGULAR_BEATS = 50  # fewer rows than this in no order are points, unless they stay at one BCL


def read_measurements(
    sheet: Sheet, chosen: Mapping[str, str | int], time_unit: str | None, protocol: str | None
) -> tuple[list[BeatTable | Table], list[str]]:
    """The runs of beats or the points in `sheet`, and notes on how it was understood."""
    require_known("protocol", [protocol] if protocol else [], (BEATS, *PROTOCOLS))
    values, note = find_columns(sheet, chosen, time_unit)
    notes = [note]
    if len(models := np.unique(values.get("model", []))) > 1:
        raise InputError(f"it has the rows of several models, {', '.join(models)}; keep those of one")
    if protocol is None and values.keys() & {"onset", "stimulus"}:
        protocol = BEATS
    elif protocol is None and "protocol" not in values:
        protocol = _likely_protocol(values)
        notes.append(f"The rows are taken to be {_MEANINGS[protocol]} (`protocol` settles it).")
    if protocol == BEATS:
        runs, own = runs_of(values)
        return list(runs), notes + own
    if "s12" in values:
        notes.append("It is a summary, with slopes in place of S2 beats, so the fit is approximate.")
    if "paced" in values.get("steady", ()):
        notes.append(
            "Its APDs are no true steady states; fit the beats, which a portrait stored as HDF5 has."
        )
    points = _points(values, protocol)
    checked_points([points])
    return [points], notes


def _likely_protocol(values: Values) -> str:
    if values.keys() & {"s2", "s12"}:
        return "s1s2" if "s2" in values else "dynamic"
    apd, bcl, di = values["apd"], _either(values, "bcl"), _either(values, "di")
    if np.isnan(bcl).all():
        return BEATS if len(apd) > 2 * MIN_BEATS and not _ordered(di) else "s1s2"
    if (given := np.isfinite(di + apd + bcl)).any():
        fitting = np.fmin(np.abs(di + apd - bcl), np.abs(di + np.roll(apd, 1) - bcl)) < _AGREEMENT * bcl
        if _ordered(di) or fitting[given].mean() < _MOST / 2:
            return _BOTH
    changes = np.flatnonzero(
        ~(np.abs(np.diff(bcl, prepend=math.nan, append=math.nan)) < 0.01 * np.nanmin(bcl))
    )
    stays = np.diff(changes).max(initial=0) >= MIN_BEATS and not _ordered(bcl)
    return BEATS if stays or (len(apd) >= _IRREGULAR_BEATS and not _ordered(bcl)) else "dynamic"


def _ordered(series: Floats) -> bool:
    """Whether `series` steps one way, by amounts that no slow transient has, as the points of curves do."""
    series = series[np.isfinite(series)]
    steps = np.diff(series)
    clear = np.abs(steps) > 2e-3 * np.abs(series[1:])
    return bool(max(np.sum(clear & (steps > 0)), np.sum(clear & (steps < 0))) >= _MOST * len(steps))


def _either(values: Values, role: str) -> Floats:
    names = [name for name in (role, f"{role}_before", f"{role}_after") if name in values]
    return values[names[0]] if names else np.full(len(values["apd"]), math.nan)


def _points(values: Values, protocol: str | None) -> Table:
    apd, bcl, di = values["apd"], _either(values, "bcl"), _either(values, "di").copy()
    words = np.full(len(apd), protocol) if protocol else np.array([_meant(w) for w in values["protocol"]])
    if protocol == _BOTH:
        _, group, count = np.unique(bcl, return_inverse=True, return_counts=True)
        alone = count[group] == 1
        words = np.where(alone | (np.abs(di + apd - bcl) < _STEADY), "dynamic", "s1s2")
    if "s2" in values:  # the DI runs from the end of the S1 beat, which is the S2 beat at S2 = S1
        s2 = values["s2"]
        for s1 in np.unique(bcl[np.isfinite(s2 + apd + bcl)]):
            own = (bcl == s1) & np.isfinite(apd)
            steady = np.interp(s1, *averaged(np.where(np.isnan(s2), s1, s2)[own], apd[own]))
            di = np.where(own & np.isnan(di), s2 - steady, di)
    measured = values.get("stable", np.full(len(apd), "")) != "false"
    if np.isnan(di[measured & (words == "s1s2")]).all() and (words == "s1s2").any():
        raise InputError("S1-S2 points need their di, or both s1 and s2; name them with `columns`")
    extras: Values = {name: values[name] for name in ("s12", "tau") if name in values}
    return Table({"protocol": words, "bcl": bcl, "di": di, "apd": apd, **extras}).select(measured)


def _meant(word: str) -> str:
    plain = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", word))
    meant = [name for name, spellings in _SPELLINGS.items() if re.fullmatch(spellings, plain)]
    require_known("protocol", [] if meant else [str(word)], PROTOCOLS)
    return meant[0]
