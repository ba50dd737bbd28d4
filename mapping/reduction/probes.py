"""Early stimuli, tried on copies of a model after some of its beats."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.core.batch import Batch
from ionic.core.beats import Flag
from ionic.core.population import Population
from mapping.reduction.following import Beats

Rows = NDArray[np.intp]
_PROBED, _EARLY = 32, 8  # beats, and how many of them are from the start of the first run
_HALVINGS, _RUNGS, _STRIKES = 13, 14, 32
_NEAREST = 0.25  # ms from the edge of capture, or from the end of the beat, to the first rung
_GOLDEN = 0.618034
# Where restitution is steeper than this, a map magnifies its errors, and the fit passes on only a share.
_STEEPEST = 0.8


class Premature(NamedTuple):
    """What early stimuli did after some of the beats."""

    rows: Rows  # those beats
    ends: Floats  # from the stimulus of each to its end
    shortest: Floats  # the shortest rest after each that gave a beat
    rests: Floats  # (beat, rung): a ladder of rests from there up
    latency: Floats
    apd: Floats  # NaN where there was none
    struck: Floats  # as in a Form


def probed_rows(starts: Rows, fires: NDArray[np.bool_]) -> Rows:
    """Beats from all over, and more from the start of the first run, where the memories are at an extreme."""
    rows = np.flatnonzero(fires & ~np.isin(np.arange(1, len(fires) + 1), starts))
    places = np.r_[
        np.geomspace(1, len(rows) / _PROBED, _EARLY), np.linspace(1, len(rows), _PROBED - _EARLY + 1)[1:]
    ]
    return np.unique(rows[places.astype(int) - 1])


def probe(one: Population, longest: float, rows: Rows, ends: Floats, states: Floats) -> Premature:
    """Bisect for the edge of capture after the beats at `rows`, and measure their S1-S2 curves from there."""

    def after(rests: Floats, own: Rows) -> Batch:
        early = np.maximum(ends[own] + rests, np.max(one.model.pulse(one.records)))
        return one.copies(len(own)).run(np.column_stack([early, 2 * ends[own] + longest]), states[own])

    # A beat that the next stimulus struck ends at another time when it is left alone.
    alone = after(ends[rows] + longest, rows)
    ends = ends.copy()
    ends[rows] = np.where(alone.flag[:, 0] == Flag.BEAT, alone.latency[:, 0] + alone.apd[:, 0], ends[rows])
    low, high = np.zeros(len(rows)), np.full(len(rows), np.log1p(longest))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        fires = after(np.expm1(middle), rows).flag[:, 1] == Flag.BEAT
        low, high = np.where(fires, low, middle), np.where(fires, middle, high)
    shortest = np.expm1((low + high) / 2)
    # Each ladder is shifted by a part of a rung, so that together they leave no gap.
    rungs = (np.arange(_RUNGS) + np.arange(len(rows))[:, None] * _GOLDEN % 1) / _RUNGS
    rests = shortest[:, None] + _NEAREST * (longest / 2 / _NEAREST) ** rungs
    batch = after(rests.ravel(), rows.repeat(_RUNGS))
    latency, apd = (own[:, 1].reshape(rests.shape) for own in (batch.latency, batch.apd))
    struck, ahead = rows[::2], -np.geomspace(0.9 * np.median(ends[rows]), _NEAREST, _STRIKES)
    batch = after(np.tile(ahead, len(struck)), struck.repeat(_STRIKES))
    added = (batch.latency + batch.apd)[:, 0].reshape(len(struck), -1) - ends[struck, None]
    lines = [_line(ends[struck], own) for own in np.where(ends[struck, None] + ahead > 0, added, np.nan).T]
    return Premature(rows, ends[rows], shortest, rests, latency, apd, np.vstack([ahead, np.transpose(lines)]))


def _line(x: Floats, y: Floats) -> tuple[float, float]:
    """The constant and the slope through the points that have a y. It stays level where they are close."""
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if not len(x):
        return 0.0, 0.0
    slope = (x - x.mean()) @ y / (len(x) * (x.var() + (0.05 * x.mean()) ** 2))
    return y.mean() - slope * x.mean(), slope


def feedback(premature: Premature, elapsed: Floats) -> Floats:
    rests = premature.rests.mean(axis=0)
    slopes = np.fmax.reduce(np.abs(np.diff(premature.apd)) / np.diff(premature.rests), axis=0, initial=0.0)
    return _STEEPEST / np.maximum(np.interp(elapsed, (rests[1:] + rests[:-1]) / 2, slopes), _STEEPEST)


def with_probes(beats: Beats, premature: Premature) -> tuple[Beats, Premature]:
    """Add the probes among the rests of the runs, which have few near the edge of capture."""
    rests = beats.elapsed[beats.fitted]
    wanted = (
        np.isfinite(premature.apd) & (premature.rests >= rests.min()) & (premature.rests < np.median(rests))
    )
    beat = wanted.nonzero()[0]
    after, elapsed = premature.rows[beat] + 1, premature.rests[wanted]
    time = np.r_[0, np.cumsum(beats.interval)]
    time = np.insert(time, after, time[after - 1] + premature.ends[beat] + elapsed)
    added: tuple[Any, ...] = (
        elapsed,
        premature.latency[wanted],
        premature.apd[wanted],
        False,
        True,
        feedback(premature, elapsed),
    )
    columns = [np.insert(column, after, values) for column, values in zip(beats[2:], added, strict=True)]
    starts, rows = (own + np.searchsorted(after, own, "right") for own in (beats.starts, premature.rows))
    return Beats(starts, np.diff(time), *columns), premature._replace(rows=rows)
