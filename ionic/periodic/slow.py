"""Orbits of models with many states, some of which take thousands of beats to settle, or never move.

A conserved quantity, such as charge, gives a multiplier of 1 and a family of orbits. The one wanted is that
which pacing would reach, so Newton's steps keep the quantity as it is. docs/files.md has the method.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.core.batch import Batch
from ionic.core.beats import Flag
from ionic.core.population import Population
from ionic.core.schedule import MAX_INTERVAL
from ionic.core.status import Status
from ionic.periodic.shooting import Cycles, Rows, cycles_of

# On the way to an orbit the rate rises over so many beats from that of _EASY_BCL, and is then held.
_RISING, _HELD, _EASY_BCL = 12, 8, 1000.0
_PROBE = 1e-6  # of a state's size
# In ms. A mode that takes longer than this, a day, counts as conserved.
_LONGEST_MEMORY = 1e8
_MAX_ITERATIONS, _MAX_RETREATS = 60, 4
# Steps, in the states' sizes: the longest; that after which the Jacobian is stale; and the last.
_LONGEST_STEP, _STALE, _LAST_STEP = 0.5, 0.02, 2e-4
_LAST_CHANGE = 1e-3  # ms of APD
_SLOW_CONVERGENCE = 0.5
# A drift counts if it moves the APD by this many ms in a cycle, or the states by this share of their sizes.
_DRIFT_MS, _DRIFT_SHARE = 4e-6, 1e-6


class _Linear(NamedTuple):
    """The map over a cycle near a state, in the states' sizes."""

    slopes: Floats  # of the next state, the APDs and the latencies
    along: Floats  # (state, conserved): the directions of the family of orbits
    across: Floats  # (state, conserved): the gradients of what is conserved
    multipliers: NDArray[np.complex128]

    def solve(self, residual: Floats, owed: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """Newton's step, which changes the conserved quantities by `owed`, and the drift that it leaves."""
        size, count = self.along.shape
        matrix = np.block(
            [
                [np.eye(size) - self.slopes[:size, :size], self.along],
                [self.across.T, np.zeros((count, count))],
            ]
        )
        solution = np.linalg.lstsq(matrix, np.r_[residual, np.broadcast_to(owed, count)], 1e-14)[0]
        return solution[:size], self.along @ solution[size:]


def slow_orbits(population: Population, bcl: Floats) -> Cycles:
    """The 1:1 orbit of each member that pacing from its rest leads to, stable or not."""
    usable = (bcl > 0) & (bcl <= MAX_INTERVAL)
    safe = np.where(usable, bcl, _EASY_BCL)
    way = np.geomspace(np.maximum(safe, _EASY_BCL), safe, _RISING, axis=1)
    batch = population.run(np.column_stack([way, *[safe] * _HELD]))
    # Between the last two beats that followed, which is near the orbit even in alternans.
    followed = batch.flag == Flag.BEAT
    pairs = followed[:, 1:] & followed[:, :-1]
    last = pairs.shape[1] - pairs[:, ::-1].argmax(axis=1)
    start = batch.states[np.arange(len(bcl))[:, None], last[:, None] + [-1, 0]].mean(axis=1)
    start[~(pairs.any(axis=1) & usable)] = np.nan
    found = slow_cycles(population, safe, np.full((len(bcl), 1), Flag.BEAT, np.int8), start)
    lost = found.status == Status.NOT_CONVERGED
    causes = [~usable, lost & (batch.status != Status.OK), lost & ~pairs[:, -1]]
    status = np.select(causes, [Status.INVALID, batch.status, Status.NO_ORBIT], found.status)
    return found._replace(status=status.astype(np.int8), simulated=found.simulated + _RISING + _HELD)


def slow_cycles(population: Population, bcl: Floats, flags: NDArray[np.int8], start: Floats) -> Cycles:
    """What `solve_cycles` gives. A cycle that drifts for ever keeps its numbers, with the status DRIFTS."""
    size, stimuli = start.shape[1], flags.shape[1]
    sizes, precise = np.array([own.scale for own in population.model.states]), population.precise()
    searches = [_Search(state / sizes) for state in start]
    simulated = np.zeros(len(start), np.int64)
    rows = np.flatnonzero(np.isfinite(start).all(axis=1))
    for _ in range(_MAX_ITERATIONS):
        if not rows.size:
            break
        states = sizes * [searches[row].state for row in rows]
        batch = precise.take(rows).run(np.repeat(bcl[rows, None], stimuli, axis=1), states)
        values = _values(batch, flags[rows], sizes)
        stale = rows[[searches[row].observe(value) for row, value in zip(rows, values, strict=True)]]
        states = sizes * np.reshape([searches[row].state for row in stale], (-1, size))
        for row, linear in zip(stale, _linearised(population, stale, bcl, flags, states), strict=True):
            searches[row].renew(linear)
        simulated[rows] += stimuli
        simulated[stale] += stimuli * (size + 2)
        rows = rows[[searches[row].advance() for row in rows]]

    status = np.array([search.status for search in searches], np.int8)
    value, multipliers = (
        np.full((len(start), size + 2 * stimuli), np.nan),
        np.full(start.shape, np.nan, complex),
    )
    for row in np.flatnonzero(status != Status.NOT_CONVERGED):
        value[row], multipliers[row] = searches[row].value, searches[row].linear.multipliers
    return cycles_of(bcl, flags, sizes * value[:, :size], value[:, size:], multipliers, status, simulated)


def rate_dependence(population: Population, bcl: Floats, states: Floats) -> Floats:
    """dAPD/dBCL along the 1:1 orbits through `states`, from the Jacobian and one more difference."""
    rows, size = np.flatnonzero(np.isfinite(states).all(axis=1)), states.shape[1]
    flags, gain = np.full((len(bcl), 1), Flag.BEAT, np.int8), np.full(len(bcl), np.nan)
    for row, linear in zip(rows, _linearised(population, rows, bcl, flags, states[rows]), strict=True):
        if linear:
            gain[row] = linear.slopes[size, :size] @ linear.solve(linear.slopes[:size, size])[0] / bcl[row]
    return gain


class _Search:
    """Newton's method for one member, which keeps a Jacobian for as long as that serves."""

    linear: _Linear

    def __init__(self, state: Floats) -> None:
        self.state, self.status = state, Status.NOT_CONVERGED
        self.value = self._step = np.full(len(state), np.nan)
        self._base: Floats | None = None  # where the Jacobian was taken
        self._retreats, self._is_slow, self._is_valid = 0, False, True
        self._anchor = state  # to first order, it has the conserved quantities of the start

    def observe(self, value: Floats) -> bool:
        """Take the map's `value` at the state, and tell whether a new Jacobian is needed."""
        self.value, self._is_valid = value, bool(np.isfinite(value).all())
        return self._is_valid and (self._base is None or self._is_slow or self._is_far())

    def _is_far(self) -> bool:
        """A long way is worth a second step with the old Jacobian, which settles the fast states."""
        way = self.state - (self.state if self._base is None else self._base)
        return bool(np.abs(way).max() > _STALE > np.abs(self._step).max() / 8)

    def renew(self, linear: _Linear | None) -> None:
        if linear is None:
            self._is_valid = False
            return
        if self._base is not None and linear.along.shape == self.linear.along.shape:
            # What is conserved is not linear. The trapezoidal rule tells how far the way here changed it.
            way, known = self.state - self._base, self._base - self._anchor
            old, new = (own.along @ (own.across.T @ way) for own in (self.linear, linear))
            self._anchor = self.state - (old + new) / 2 - self.linear.along @ (self.linear.across.T @ known)
        self.linear, self._base, self._is_slow = linear, self.state, False

    def advance(self) -> bool:
        """Take a step, or go half way back if the last one lost the rhythm. False once the search is over."""
        if not self._is_valid:
            self._retreats, self._step = self._retreats + 1, self._step / 2
            self.state = self.state - self._step
            return self._base is not None and self._retreats <= _MAX_RETREATS
        size = len(self.state)
        owed = self.linear.across.T @ (self._anchor - self.state)
        step, drift = self.linear.solve(self.value[:size] - self.state, owed)
        of_times, length = self.linear.slopes[size:, :size], np.abs(step).max()
        if length < _LAST_STEP and np.abs(of_times @ step).max() < _LAST_CHANGE and not self._is_far():
            self.value = np.r_[self.state + step, self.value[size:] + of_times @ step]
            drifts = np.abs(of_times @ drift).max() > _DRIFT_MS or np.abs(drift).max() > _DRIFT_SHARE
            self.status = Status.DRIFTS if drifts else Status.OK
            return False
        self._is_slow = self.state is not self._base and length > _SLOW_CONVERGENCE * np.abs(self._step).max()
        moved = self.state + step * min(_LONGEST_STEP / length, 1.0)
        # A state that the map keeps on one side of 0, as it does a concentration, stays there.
        crossed = (moved * self.state < 0) & (self.value[:size] * self.state > 0)
        moved = np.where(crossed, self.value[:size] / 4, moved)
        self.state, self._step = moved, moved - self.state
        return True


def _values(batch: Batch, flags: NDArray[np.int8], sizes: Floats) -> Floats:
    """A row of the next state, the APDs and the latencies. It is NaN if the cycle had other flags."""
    times = (np.where(flags == Flag.BEAT, part, 0.0) for part in (batch.apd, batch.latency))
    is_right = (batch.flag == flags).all(axis=1) & (batch.status == Status.OK)
    return np.where(is_right[:, None], np.hstack([batch.states[:, -1] / sizes, *times]), np.nan)


def _linearised(
    population: Population, rows: Rows, bcl: Floats, flags: NDArray[np.int8], states: Floats
) -> list[_Linear | None]:
    """By differences in each state and in the BCL, between runs that take the very same steps."""
    sizes = np.array([own.scale for own in population.model.states])
    probes = _PROBE * np.eye(len(sizes) + 2, len(sizes) + 1, -1)
    members, found = rows.repeat(len(probes)), list[_Linear | None]()
    if not rows.size:
        return found
    starts = (states[:, None] + probes[:, :-1] * sizes).reshape(len(members), -1)
    periods = (bcl[rows, None] * (1 + probes[:, -1])).reshape(-1, 1).repeat(flags.shape[1], axis=1)
    batch = population.take(members).run(periods, starts, alike=len(probes))
    for row, values in zip(rows, np.split(_values(batch, flags[members], sizes), len(rows)), strict=True):
        slopes = (values[1:] - values[0]).T / _PROBE
        nearness = bcl[row] * flags.shape[1] / _LONGEST_MEMORY
        found.append(_analysed(slopes, len(sizes), nearness) if np.isfinite(slopes).all() else None)
    return found


def _analysed(slopes: Floats, size: int, nearness: float) -> _Linear:
    """Multipliers within `nearness` of 1 belong to conserved quantities, and are 1."""
    jacobian = slopes[:size, :size]
    multipliers = np.linalg.eigvals(jacobian).astype(complex)
    conserved = np.abs(multipliers - 1) < nearness
    # Inverse iteration needs no eigenvectors, which several conserved quantities would leave ill defined.
    inverse = np.linalg.pinv((1 + 1e-3 * nearness) * np.eye(size) - jacobian, 1e-15)
    along = across = np.cos(np.outer(np.arange(1, size + 1), np.arange(1, conserved.sum() + 1)))
    for _ in range(8):
        along, across = np.linalg.qr(inverse @ along)[0], np.linalg.qr(inverse.T @ across)[0]
    return _Linear(
        slopes, along, across @ np.linalg.pinv(along.T @ across), np.where(conserved, 1, multipliers)
    )
