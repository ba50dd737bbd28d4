"""From simulated beats to maps with more and more memories, each grown from the one before."""

import functools
import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from threadpoolctl import threadpool_limits

from mapping.reduction.descent import (
    Descent,
    balanced_charge,
    descend,
    loss,
    outlier_size,
    started,
)
from mapping.reduction.experiments import Training
from mapping.reduction.finishing import MARGIN, finished
from mapping.reduction.formulas import OF_REST, Form

# How many polynomials of the rest multiply a product of 0, 1, 2, ... levels: of the first memory alone, and
# of any others.
_COUNTS = (13, 7, 5, 3, 2, 1, 1), (13, 6, 4, 2)
# Rests that span more than so many e-folds reach to the edge of capture, where the APD has finer detail.
_WIDE, _WIDE_COUNTS = 4.0, ((25, 18, 14, 10, 6, 3, 2), (25, 12, 5, 2))
_SPILL_KNOTS = (-120, -70, -48, -36, -27, -20, -15, -11, -7, -3.5, 0)  # ms from the end of a beat
_TIME_CONSTANTS = (0.4, 2.0, 10.0, 60.0, 400.0, 3000.0)  # that a new memory starts from, in shortest BCLs
# The starts compete: in each round the best so many go on, for up to so many steps. At first the new memory's
# charge is held, for a charge that grows with its own memory is a poor way to imitate a longer time constant.
_ROUNDS = ((len(_TIME_CONSTANTS), 3, True), (2, 4, False), (1, 25, False))


def identified(training: Training, threads: int = 1) -> Iterator[Form]:
    """The maps with 0, 1, 2, ... memories."""
    starts = [_without_memory(training)]
    while True:
        # On matrices this narrow, BLAS's threads lose time.
        with threadpool_limits(1, "blas"), ThreadPoolExecutor(threads) as pool:
            field = [started(form, training) for form in starts]
            for count, steps, held in _ROUNDS:
                field = list(pool.map(functools.partial(_descend, training, steps, held), field[:count]))
                size = np.min([outlier_size(own.errors, training) for own in field], axis=0)
                field.sort(key=lambda own: loss(own.errors, size))
            form = finished(field[0].form, training)
        yield form
        starts = [_grown(field[0].form, tau * training.bcl[0], training) for tau in _TIME_CONSTANTS]


def _descend(training: Training, steps: int, held: bool, start: Descent) -> Descent:
    with np.errstate(all="ignore"):  # trials stray to where the charges overflow
        return descend(start, training, steps, held)


def _without_memory(training: Training) -> Form:
    rows = training.beats.fitted
    rests, edge = training.beats.elapsed[rows], float(np.median(training.premature.shortest))
    # Restitution is steepest at the edge of capture, so the scale is logarithmic in the distance from there.
    linear = max(rests.min() - edge, 0.0) + 2.0
    span = np.log1p(np.ptp(rests) / linear)
    reach = MARGIN * min(span, 1.0)
    low, high = rests.min() + linear * np.expm1(-reach), rests.max() * (1 + reach) + 1e-3
    apd = np.zeros((1, (_WIDE_COUNTS if span > _WIDE else _COUNTS)[0][0]))
    apd[0, 0] = training.beats.apd[rows].mean()
    return Form(
        terms=_terms(0, apd.shape[1]),
        apd=apd,
        latency=np.zeros(OF_REST),
        charge=np.zeros((0, OF_REST)),
        tau=np.zeros(0),
        rest=np.zeros(0),
        first=np.zeros(2),
        axis=np.array([low, high, linear]),
        box=np.zeros((2, 0)),
        refractory=np.zeros(1),
        tail=np.array([[low], [0.0]]),
        struck=np.zeros((3, 1)),
        spill=np.array(
            [[*_SPILL_KNOTS, edge / 2 + 0.1, edge + 0.2] if np.isnan(training.beats.apd).any() else [0.0]]
        ),
    )


def _terms(memories: int, degrees: int) -> np.ndarray:
    """Those of fewer memories come first, so that a map can grow."""
    first, other = _COUNTS if degrees == _COUNTS[0][0] else _WIDE_COUNTS
    counts: dict[tuple[int, ...], int] = {(): degrees}
    for k in range(memories):
        for order, count in enumerate((other if k else first)[1:]):
            counts |= {
                (*own, k): count for own in itertools.combinations_with_replacement(range(k + 1), order)
            }
    rows = [(list(counts).index(own[:-1]), own[-1] if own else 0, count) for own, count in counts.items()]
    return np.array(rows, np.int64)


def _grown(form: Form, tau: float, training: Training) -> Form:
    """The same map, with one more memory that does nothing yet."""
    terms, charge = _terms(len(form.tau) + 1, form.apd.shape[1]), np.pad(form.charge, ((0, 1), (0, 2)))
    charge[-1, 0] = balanced_charge(np.array(tau), training.bcl[0])
    return form._replace(
        terms=terms,
        apd=np.pad(form.apd, ((0, len(terms) - len(form.terms)), (0, 0))),
        latency=np.pad(form.latency, (0, 2)),
        charge=charge,
        tau=np.r_[form.tau, tau],
        rest=np.r_[form.rest, 0.3],
        spill=np.pad(form.spill, ((0, 1), (0, 0))),
        box=np.pad(form.box, ((0, 0), (0, 1))),
    )
