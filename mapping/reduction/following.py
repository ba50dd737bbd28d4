"""A map on the pacing of simulated runs, with the derivatives of its APDs by its coefficients.

It fires where the model did. Each rest follows from the map's own last APD, not the model's: a fit that saw
the model's rests would learn to read the last APD from them, and fail once it runs free.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.numerics.compiling import inlined, kernel
from mapping.reduction.formulas import (
    COUNT,
    FACTOR,
    OF_REST,
    PARENT,
    Form,
    Work,
    charge,
    duration,
    expand,
    level,
    position,
    series,
    spill,
    work_for,
)

# A run that starts on an orbit finds its memories by so many steps, each half way to the balance.
_SETTLING = 60


class Beats(NamedTuple):
    """Runs from end to end, with a row for each stimulus. Times are in ms.

    A row with an APD that does not fire is a probe: an early stimulus that was tried on a copy of the model.
    """

    starts: NDArray[np.int64]  # the first row of each run, and then the number of rows
    interval: Floats
    elapsed: Floats  # since the last beat ended; inf at rest, so a run that starts finite starts on an orbit
    latency: Floats
    apd: Floats  # NaN where the stimulus was skipped
    fires: NDArray[np.bool_]
    fitted: NDArray[np.bool_]  # not the first beat from rest, nor one that the next stimulus struck
    feedback: Floats  # the share of the map's last error that moves this rest


class _Slopes(NamedTuple):
    """The derivatives of one beat, and of the state by each unknown."""

    chebyshev: Floats  # by u
    of_products: Floats  # of the APD
    of_levels: Floats  # of the APD
    inputs: Floats  # (1 + K, unknowns): of u and the levels
    state: Floats  # (1 + K, unknowns): of the last APD and the memories


def follow(form: Form, beats: Beats, jacobian: Floats | None = None) -> tuple[Floats, Floats]:
    """The APD and the memories at each row, and the `jacobian` of the APDs if one of zeros is given.

    Its columns are the coefficients of the APD and then, for each memory, ln tau, its rest, spill and charge.
    """
    size, rows = len(form.tau), len(beats.apd)
    jacobian = np.empty((0, 0)) if jacobian is None else jacobian
    slopes = _Slopes(
        np.zeros(form.apd.shape[1]),
        np.zeros(len(form.terms)),
        np.zeros(size),
        *np.zeros((2, 1 + size, jacobian.shape[1])),
    )
    apd, memories = np.full(rows, np.nan), np.empty((rows, size))
    _follow(form, work_for(form), slopes, beats, np.zeros(size), apd, memories, jacobian)
    return apd, memories


@kernel
def _follow(
    form: Form,
    work: Work,
    slopes: _Slopes,
    beats: Beats,
    m: Floats,
    apd: Floats,
    seen: Floats,
    jacobian: Floats,
) -> None:
    unknowns = jacobian.shape[1]
    for run in range(len(beats.starts) - 1):
        first, error = beats.starts[run], 0.0
        slopes.state[:] = 0
        for k in range(len(m)):
            m[k] = form.rest[k]
            if unknowns:
                slopes.state[1 + k, _column(form, unknowns, k) + 1] = 1
        for count in range(first - _SETTLING * (beats.elapsed[first] < math.inf), beats.starts[run + 1]):
            row, is_settling = max(count, first), count < first
            fires, is_skipped = beats.fires[row], math.isnan(beats.apd[row])
            elapsed = beats.elapsed[row] - beats.feedback[row] * error
            for k in range(len(m)):
                seen[row, k], work.levels[k] = m[k], level(m[k])
            expand(form, work, position(form.axis, elapsed))
            if unknowns:
                _of_inputs(form, slopes, m, elapsed, beats.feedback[row])
            if not (is_settling or is_skipped):
                apd[row] = duration(form, work)
                if unknowns and beats.fitted[row]:
                    _of_duration(form, work, slopes, jacobian[row])
                if fires:
                    error = apd[row] - beats.apd[row] if beats.fitted[row] else 0.0
                    for n in range(unknowns):
                        slopes.state[0, n] = jacobian[row, n]
            for k in range(len(m)):
                decay = beats.interval[row] / form.tau[k]
                kept = math.exp(-decay)
                added = kept * charge(form, work, k) if fires else 0.0
                spilt = kept * spill(form, k, beats.elapsed[row]) if is_skipped else 0.0
                by_tau = (kept * m[k] + added + spilt) * decay
                if is_settling:
                    added = added / -math.expm1(-decay) / 2
                    kept, by_tau = 0.5, added * decay / -math.expm1(-decay)
                m[k] = kept * m[k] + added + spilt
                if unknowns:
                    _of_memory(form, work, slopes, k, kept, added, by_tau)
                    if is_skipped:
                        _of_spill(form, slopes.state[1 + k], k, kept, spilt, beats.elapsed[row])


@inlined
def _column(form: Form, unknowns: int, k: int) -> int:
    return unknowns - (len(form.tau) - k) * (2 + form.spill.shape[1] + len(form.latency))


@inlined
def _add(total: Floats, weight: float, part: Floats) -> None:
    for n in range(len(total)):
        total[n] += weight * part[n]


@inlined
def _of_inputs(form: Form, slopes: _Slopes, m: Floats, elapsed: float, feedback: float) -> None:
    low, high, linear = form.axis[0], form.axis[1], form.axis[2]
    by_rest = (
        2 / (elapsed - low + linear) / math.log1p((high - low) / linear) if low < elapsed < high else 0.0
    )
    for i in range(1 + len(m)):
        weight = 4 / (1 + m[i - 1]) ** 2 if i else -feedback * by_rest
        inputs, state = slopes.inputs[i], slopes.state[i]
        for n in range(len(inputs)):
            inputs[n] = weight * state[n]


@inlined
def _of_duration(form: Form, work: Work, slopes: _Slopes, row: Floats) -> None:
    u, by_u, column = work.chebyshev[1], 0.0, 0
    slopes.chebyshev[1] = 1
    for n in range(2, len(slopes.chebyshev)):
        slopes.chebyshev[n] = (
            2 * (work.chebyshev[n - 1] + u * slopes.chebyshev[n - 1]) - slopes.chebyshev[n - 2]
        )
    row[:] = 0
    for term in range(len(work.products)):
        by_u += work.products[term] * series(form, term, slopes.chebyshev)
        slopes.of_products[term] = series(form, term, work.chebyshev)
        for n in range(form.terms[term, COUNT]):
            row[column] = work.products[term] * work.chebyshev[n]
            column += 1
    slopes.of_levels[:] = 0
    for term in range(len(work.products) - 1, 0, -1):
        parent, k = form.terms[term, PARENT], form.terms[term, FACTOR]
        slopes.of_levels[k] += slopes.of_products[term] * work.products[parent]
        slopes.of_products[parent] += slopes.of_products[term] * work.levels[k]
    _add(row, by_u, slopes.inputs[0])
    for k in range(len(work.levels)):
        _add(row, slopes.of_levels[k], slopes.inputs[1 + k])


@inlined
def _of_memory(
    form: Form, work: Work, slopes: _Slopes, k: int, kept: float, added: float, by_tau: float
) -> None:
    own, weights, u = slopes.state[1 + k], form.charge[k], work.chebyshev[1]
    for n in range(len(own)):
        own[n] *= kept
    by_u = weights[1] + 4 * u * weights[2] + (12 * u * u - 3) * weights[3]
    for j in range(len(work.levels)):
        plain, with_u = weights[OF_REST + 2 * j], weights[OF_REST + 2 * j + 1]
        by_u += with_u * work.levels[j]
        _add(own, added * (plain + with_u * u), slopes.inputs[1 + j])
    _add(own, added * by_u, slopes.inputs[0])
    column = _column(form, len(own), k)
    own[column] += by_tau
    for n in range(len(weights)):
        own[column + 2 + form.spill.shape[1] + n] += added * work.features[n]


@inlined
def _of_spill(form: Form, own: Floats, k: int, kept: float, spilt: float, elapsed: float) -> None:
    knots, column = form.spill[0], _column(form, len(own), k) + 2
    own[column + len(knots)] += spilt
    n = 0
    while n < len(knots) - 1 and elapsed >= knots[n + 1]:
        n += 1
    share = max(elapsed - knots[n], 0.0) / (knots[n + 1] - knots[n]) if n < len(knots) - 1 else 0.0
    own[column + n] += kept * math.exp(form.charge[k, 0]) * (1 - share)
    own[column + n + 1] += kept * math.exp(form.charge[k, 0]) * share
