"""What the paper's steps read off the data: S1-S2 slopes, steady beats and time constants."""

import math

import numpy as np

from ionic.base.arrays import Floats
from ionic.core.table import Table
from mapping.fitting.observations import Data
from mapping.fitting.points import curve_slopes

_ALTERNATING_BEATS = 4  # after a step in BCL


def s12_slopes(data: Data) -> tuple[Floats, Floats]:
    """The DI of each measured slope of an S1-S2 curve, and the slope."""
    di, s12 = (
        np.concatenate([own, *(portrait.bcls[name] for portrait in data.portraits)])
        for own, name in zip(curve_slopes(data.points), ("di", "s12"), strict=True)
    )
    known = np.isfinite(di + s12)
    return di[known], s12[known]


def steady_beats(data: Data) -> tuple[Floats, Floats, Floats, Table]:
    """The BCL, APD and time constant of each steady 1:1 response, and the beats of the transients.

    A minute at one BCL is only two time constants, so a transient is followed to its end. All are given the
    median time constant for that, which noise moves far less than their own.
    """
    tables = [portrait.bcls for portrait in data.portraits]
    tables.append(data.points.select(data.points["protocol"] == "dynamic"))
    bcl, apd, tau = (np.concatenate([table[name] for table in tables]) for name in ("bcl", "apd", "tau"))
    segments = [(portrait.beats, index) for portrait in data.portraits for index in range(portrait.bcls.rows)]
    transients = [np.empty((4, 0))]
    for row, (beats, index) in enumerate(segments):
        if math.isfinite(tau[row]):
            own = beats.select((beats["segment"] == index) & (beats["role"] == "transient"))
            time = bcl[row] * np.arange(own.rows)
            used = np.isfinite(own["apd"]) & (np.arange(own.rows) >= _ALTERNATING_BEATS)
            time, measured = time[used], own["apd"][used]
            decay = np.exp(-time / np.nanmedian(tau))
            size, apd[row] = np.polyfit(decay, measured, 1)
            transients.append(np.array([0 * time + bcl[row], time, measured, apd[row] + size * decay]))
    rows = np.flatnonzero((apd > 0) & (apd < bcl))
    rows = rows[np.argsort(bcl[rows])]
    columns = dict(zip(("bcl", "time", "apd", "fitted"), np.hstack(transients), strict=True))
    return bcl[rows], apd[rows], tau[rows], Table(columns, {"fitted": "ms"})
