"""The parts of a map that its fitted APDs do not depend on, each by a small regression."""

import numpy as np

from ionic.base.arrays import Floats
from mapping.reduction.experiments import Training
from mapping.reduction.following import follow
from mapping.reduction.formulas import OF_REST, Form, level, position
from mapping.reduction.probes import Premature

MARGIN = 0.03  # of a range that was simulated: how far past it the polynomial is trusted


def finished(form: Form, training: Training) -> Form:
    """`form` with its latency, its first beat, its edge of capture, and what holds past the simulations."""
    beats = training.beats
    apd, memories = follow(form, beats)
    levels = _levels(memories)
    u = np.array([position(form.axis, elapsed) for elapsed in beats.elapsed.tolist()])
    paired = np.stack([levels, u[:, None] * levels], axis=2).reshape(len(u), -1)
    features = np.hstack([np.polynomial.chebyshev.chebvander(u, OF_REST - 1), paired])
    usual = beats.fitted & beats.fires
    latency = _regression(features[usual], beats.latency[usual])
    box = np.array([levels[beats.fires].min(axis=0), levels[beats.fires].max(axis=0)])
    box += MARGIN * np.outer([-1, 1], box[1] - box[0])
    first = training.premature.ends[0] - beats.latency[0]  # the APD from rest, with no stimulus inside it
    return form._replace(
        latency=latency,
        first=np.array([beats.latency[0] - features[0] @ latency, first - apd[0]]),
        box=box,
        refractory=_refractory(form, training, memories, box),
        tail=_tail(training.premature, form.axis[0]),
        struck=training.premature.struck,
    )


def _levels(memories: Floats) -> Floats:
    return level(memories)  # type: ignore[arg-type, return-value]


def _regression(columns: Floats, values: Floats) -> Floats:
    """Least squares, with a constant first, that leaves out what the columns hardly tell apart."""
    mean = columns[:, 1:].mean(axis=0)
    slopes = np.linalg.lstsq(columns[:, 1:] - mean, values - values.mean(), 1e-3)[0]
    return np.r_[values.mean() - mean @ slopes, slopes]


def _refractory(form: Form, training: Training, memories: Floats, box: Floats) -> Floats:
    """The memories at each edge of capture follow from those at the next row, for they only decay."""
    rows, ends, shortest = training.premature[:3]
    early = training.beats.interval[rows] - ends - shortest
    there = memories[rows + 1] * np.exp((early[:, None] / form.tau).clip(max=50))
    return _regression(np.column_stack([np.ones(len(rows)), _levels(there).clip(*box)]), shortest)


def _tail(premature: Premature, low: float) -> Floats:
    """The model's mean S1-S2 curve below the shortest rest of the runs."""
    rests, rises = premature.rests.mean(axis=0), np.diff(premature.apd)
    known = np.isfinite(rises)
    curve = np.r_[0, np.cumsum(np.where(known, rises, 0).sum(axis=0) / known.sum(axis=0).clip(1))]
    own = np.r_[rests[rests < low], low]
    return np.array([own, np.interp(own, rests, curve) - np.interp(low, rests, curve)])
