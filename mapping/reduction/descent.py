"""Levenberg and Marquardt's method for the coefficients of one map, on its errors while it runs free."""

from typing import NamedTuple

import numpy as np

from ionic.base.arrays import Floats
from mapping.reduction.experiments import Training
from mapping.reduction.following import follow
from mapping.reduction.formulas import COUNT, Form

# An error counts less and less beyond so many median errors, or if that is more, so many ms: on the steep
# slope at the edge of capture, and elsewhere.
_OUTLIER, _LEAST_OUTLIER = 10.0, (0.2, 5.0)
_FINEST = 1e-3  # ms: errors below this are the solver's
# Neighbouring errors are alike, so about one beat in this many weighs against the priors.
_ALIKE = 30.0
_PRIOR_OF_TAU, _PRIOR_OF_CHARGE = 5.0, 1.0  # standard deviations; that of an APD coefficient is the APD's
_FASTEST, _SLOWEST = 0.05, 1e5  # a memory's time constant, in shortest BCLs
_RETREATS, _CORRECTIONS, _LEAST_GAIN = 6, 3, 3e-3


class Descent(NamedTuple):
    form: Form
    errors: Floats  # model - map, and 0 at the rows that are not fitted
    damping: float = 1e-2


def started(form: Form, training: Training) -> Descent:
    errors = training.beats.apd - follow(form, training.beats)[0]
    return Descent(form, np.where(training.beats.fitted, errors, 0.0))


def outlier_size(errors: Floats, training: Training) -> Floats:
    least = np.where(training.beats.feedback < 1, *_LEAST_OUTLIER)
    return np.maximum(_OUTLIER * np.median(np.abs(errors)), least)


def loss(errors: Floats, size: Floats) -> float:
    """Cauchy's: the sum of squares, for errors well below `size`."""
    return float(np.nan_to_num(size**2 @ np.log1p((errors / size) ** 2), nan=np.inf))


def descend(start: Descent, training: Training, steps: int, held: bool = False) -> Descent:
    """Up to `steps` steps, or fewer if they gain little. `held` keeps the charge of the last memory."""
    unknowns = _Unknowns(start.form, training)
    x, best, idle = unknowns.of(start.form), start, 0
    jacobian = np.zeros((len(start.errors), len(x)))
    for _ in range(steps):
        size = outlier_size(best.errors, training)
        weights = 1 / np.sqrt(1 + (best.errors / size) ** 2)
        variance = max(loss(best.errors, size) / len(weights), _FINEST**2)
        pull = _ALIKE * variance / unknowns.spread**2
        unknowns.differentiate(x, jacobian)
        jacobian *= weights[:, None]
        if held and len(start.form.tau):
            jacobian[:, -len(start.form.latency) :] = 0
        normal, downhill = (
            jacobian.T @ jacobian,
            (weights * best.errors) @ jacobian - pull * (x - unknowns.usual),
        )
        if not np.isfinite(normal).all():
            break

        def cost(x: Floats, errors: Floats, size: Floats = size, pull: Floats = pull) -> float:
            return loss(errors, size) + pull @ (x - unknowns.usual) ** 2

        before, damping = cost(x, best.errors), best.damping
        for _ in range(_RETREATS):
            solve = _solver(normal + np.diag(pull * (1 + damping * len(weights) / _ALIKE)))
            step = solve @ downhill
            foreseen, trial, tried = best.errors * weights - jacobian @ step, x + step, []
            for _ in range(_CORRECTIONS):  # the valleys bend, and these steps lead back to their floor
                found = started(unknowns.form(trial), training)
                tried.append((cost(trial, found.errors), trial, found))
                if not tried[-1][0] < (0.99 * tried[-2][0] if len(tried) > 1 else np.inf):
                    break
                trial = trial + solve @ ((found.errors * weights - foreseen) @ jacobian)
            after, trial, found = min(tried, key=lambda own: own[0])
            if after < before:
                break
            damping *= 8
        else:
            break
        x, best = trial, found._replace(damping=damping / 4)
        idle = idle + 1 if after > (1 - _LEAST_GAIN) * before else 0
        if idle == 2:
            break
    return best


def _solver(matrix: Floats) -> Floats:
    """The inverse of a normal matrix, which rounding may have left singular."""
    scale = 1 / np.sqrt(np.diag(matrix))
    return (
        scale * np.linalg.inv(scale * matrix * scale[:, None] + 1e-13 * np.eye(len(scale))) * scale[:, None]
    )


def balanced_charge(tau: Floats, shortest: float) -> Floats:
    """The logarithm of the charge that holds a memory at 1 at the `shortest` BCL."""
    return np.log(np.expm1(shortest / tau))


class _Unknowns:
    """A map as a vector. Rests enter by their roots, and charges in units of the balanced one."""

    def __init__(self, form: Form, training: Training) -> None:
        self._form, self._beats, self._shortest = form, training.beats, training.bcl[0]
        self._used = np.arange(form.apd.shape[1]) < form.terms[:, COUNT, None]
        self._linear, apd = int(self._used.sum()), training.beats.apd[training.beats.fitted]
        self._charge = 2 + form.spill.shape[1]  # where that starts among the unknowns of a memory
        self._width = self._charge + len(form.latency)
        usual, spread = np.zeros((2, len(form.tau), self._width))
        spread[:], spread[:, 0] = _PRIOR_OF_CHARGE, _PRIOR_OF_TAU
        usual[:, 0], usual[:, 1] = np.log(10 * self._shortest), 0.5
        self.usual = np.r_[apd.mean(), np.zeros(self._linear - 1), usual.ravel()]
        self.spread = np.r_[np.full(self._linear, max(apd.std(), 1.0)), spread.ravel()]

    def of(self, form: Form) -> Floats:
        memories = np.column_stack([np.log(form.tau), np.sqrt(form.rest), form.spill[1:], form.charge])
        memories[:, self._charge] -= balanced_charge(form.tau, self._shortest)
        return np.r_[form.apd[self._used], memories.ravel()]

    def form(self, x: Floats) -> Form:
        apd, memories = np.zeros(self._used.shape), x[self._linear :].reshape(-1, self._width)
        apd[self._used] = x[: self._linear]
        tau = np.exp(memories[:, 0]).clip(_FASTEST * self._shortest, _SLOWEST * self._shortest)
        charge = memories[:, self._charge :].copy()
        charge[:, 0] += balanced_charge(tau, self._shortest)
        spill = np.vstack([self._form.spill[:1], memories[:, 2 : self._charge]])
        return self._form._replace(apd=apd, tau=tau, rest=memories[:, 1] ** 2, charge=charge, spill=spill)

    def differentiate(self, x: Floats, jacobian: Floats) -> None:
        follow(form := self.form(x), self._beats, jacobian)
        for k, decay in enumerate(self._shortest / form.tau):
            column = self._linear + k * self._width
            jacobian[:, column] += decay / np.expm1(-decay) * jacobian[:, column + self._charge]
            jacobian[:, column + 1] *= 2 * x[column + 1]
