"""Restitution points: steady beats, and S2 beats after steady pacing at S1."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from ionic.base.arrays import Floats
from ionic.base.errors import InputError, require_known
from ionic.core.schedule import MAX_INTERVAL
from ionic.core.table import Table

PROTOCOLS = ("dynamic", "s1s2")
_NUMBERS = ("bcl", "di", "apd", "s12", "tau")
# A portrait's summary gives S12 without its beats. Two S2 beats this many ms to either side stand for them.
_SLOPE_REACH = 10.0


def checked_points(tables: Sequence[Table]) -> Table:
    """All rows that have an APD, with `steady_apd`, the APD at each row's bcl. `tau` is NaN if not given."""
    for table in tables:
        if not {"protocol", "apd"} <= table.keys():
            raise InputError("restitution points need the columns protocol, bcl, di and apd")
        if text := [name for name in _NUMBERS if name in table and table[name].dtype.kind not in "iuf"]:
            raise InputError(
                f"the column {text[0]} of restitution points must hold numbers, and NaN for none"
            )
        require_known("protocol", np.unique(table["protocol"]).tolist(), PROTOCOLS)
    protocol = np.concatenate([np.array([], str), *(table["protocol"] for table in tables)])
    bcl, di, apd, s12, tau = (
        np.concatenate([[], *(table.get(name, np.full(table.rows, math.nan)) for table in tables)])
        for name in _NUMBERS
    )
    dynamic = protocol == "dynamic"
    bcl = np.where(dynamic & np.isnan(bcl), di + apd, bcl)
    di = np.where(dynamic, bcl - apd, di)
    wrong = (apd <= 0) | (di < 0) | (bcl <= 0) | (np.array([bcl, di, apd]) > MAX_INTERVAL).any(axis=0)
    if wrong.any():
        row = wrong.argmax()
        raise InputError(
            f"point {row + 1} cannot be a beat: bcl = {bcl[row]:g}, di = {di[row]:g}, apd = {apd[row]:g}; "
            "all must be positive and in one unit, and a steady APD shorter than its BCL"
        )
    points = Table({"protocol": protocol, "bcl": bcl, "di": di, "apd": apd, "tau": tau})
    sloped = np.flatnonzero(dynamic & np.isfinite(s12) & (di > _SLOPE_REACH))
    points = _with_s2_beats(points, sloped, s12[sloped])
    points = points.select(np.isfinite(points["apd"] + points["di"]))
    steady = np.full(points.rows, math.nan)
    for s1 in np.unique(points["bcl"][np.isfinite(points["bcl"]) & (points["protocol"] == "s1s2")]):
        steady[points["bcl"] == s1] = _steady_apd(points, s1)
    return Table({**points, "steady_apd": steady})


def curve_slopes(points: Table) -> tuple[Floats, Floats]:
    """The DI midway between neighbours on each S1-S2 curve, and the slope between them."""
    s1 = np.nan_to_num(points["bcl"])
    middles, slopes = [np.empty(0)], [np.empty(0)]
    for value in np.unique(s1[points["protocol"] == "s1s2"]):
        on_curve = (s1 == value) & (points["protocol"] == "s1s2")
        di, apd = averaged(points["di"][on_curve], points["apd"][on_curve])
        middles.append((di[1:] + di[:-1]) / 2)
        slopes.append(np.diff(apd) / np.diff(di))
    return np.concatenate(middles), np.concatenate(slopes)


def averaged(x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """The distinct values of `x` in order, and the mean of `y` at each."""
    distinct, group = np.unique(x, return_inverse=True)
    return distinct, np.bincount(group, y) / np.bincount(group)


def _with_s2_beats(points: Table, rows: NDArray[np.intp], slope: Floats) -> Table:
    pairs = points.select(np.tile(rows, 2))
    shift = np.repeat([-_SLOPE_REACH, _SLOPE_REACH], len(rows))
    added = {
        "protocol": np.full(pairs.rows, "s1s2"),
        "bcl": pairs["bcl"],
        "di": pairs["di"] + shift,
        "apd": pairs["apd"] + shift * np.tile(slope, 2),
        "tau": np.full(pairs.rows, math.nan),
    }
    return Table({name: np.r_[points[name], added[name]] for name in points})


def _steady_apd(points: Table, s1: float) -> float:
    """From the dynamic curve if it has this BCL, else from where the S1-S2 curve has DI + APD = S1."""
    own = points.select(points["bcl"] == s1)
    if (dynamic := own["protocol"] == "dynamic").any():
        return float(own["apd"][dynamic].mean())
    cycle, apd = averaged(own["di"] + own["apd"], own["apd"])
    found = PchipInterpolator(cycle, apd)(np.clip(s1, cycle[0], cycle[-1])) if len(cycle) > 1 else apd[0]
    return min(float(found), s1)
