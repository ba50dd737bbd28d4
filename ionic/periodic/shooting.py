"""Newton's method on the stroboscopic map, which takes the state at a stimulus to the state a cycle later."""

from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.core.beats import Flag
from ionic.core.population import Population
from ionic.core.status import Status

Rows: TypeAlias = NDArray[np.intp]

_MAX_ITERATIONS = 20
_MAX_HALVINGS = 5
# Both are fractions of a variable's reach: the distance over which the map is about linear in it.
_PROBE = 1e-5
_LAST_STEP = 1e-6
# No probe or step is told from zero below this fraction of its variable.
_ROUNDING = 64 * np.finfo(float).eps
# Differences cannot tell a multiplier this close to 1 from 1 itself.
_NEUTRAL = 1e-8


class Cycles(NamedTuple):
    """An orbit of m stimuli for each of n members. Its numbers are NaN where the status is not OK."""

    apd: Floats  # (n, m): NaN too where a stimulus is skipped
    di: Floats  # (n, m): before each beat
    state: Floats  # (n, state): at the first stimulus
    multipliers: NDArray[np.complex128]  # (n, state): over the whole cycle, by falling modulus
    stable: NDArray[np.bool_]  # (n,)
    status: NDArray[np.int8]  # (n,)
    simulated: NDArray[np.int64]  # (n,): how many stimuli the search took


def solve_cycles(
    population: Population, bcl: Floats, flags: NDArray[np.int8], start: Floats, steepness: Floats
) -> Cycles:
    """The orbits near the states `start` whose stimuli have the `flags` (n, m), of which the first is BEAT.

    `steepness` is about the largest multiplier's modulus, or 1; it sizes the first differences.
    """
    size = start.shape[1]
    strobe = _Strobe(population, bcl, flags)
    rows = np.arange(len(start))
    state = start.copy()
    value, valid = strobe(rows, state)
    probe = _PROBE * strobe.scale(state)
    if population.recovery is not None:
        probe[:, population.recovery] /= steepness
    jacobian = np.full((len(state), value.shape[1], size), np.nan)
    solved = np.zeros(len(state), bool)
    rows = rows[valid]
    for _ in range(_MAX_ITERATIONS):
        if not rows.size:
            break
        jacobian[rows], probe[rows] = _differences(strobe, rows, state[rows], value[rows], probe[rows])
        rows = rows[np.isfinite(jacobian[rows]).all(axis=(1, 2))]
        scale = strobe.scale(state[rows])
        gain = jacobian[rows, :size] * scale[:, None, :] / scale[:, :, None]
        step = scale * _newton_step(gain, (value[rows, :size] - state[rows]) / scale)
        reach = scale / np.maximum(np.abs(gain).max(axis=1), 1)
        close = (np.abs(step) <= np.maximum(_LAST_STEP * reach, _ROUNDING * scale)).all(axis=1)

        done, rows = rows[close], rows[~close]
        solved[done] = True
        # A second probe, twice as far out, makes the differences second order.
        further = _slopes(strobe, done, state[done], value[done], 2 * probe[done])
        jacobian[done] = np.where(np.isnan(further), jacobian[done], 2 * jacobian[done] - further)
        # The last step is so short that it needs no run.
        state[done] = _moved(state[done], value[done, :size], step[close])
        value[done] += (jacobian[done] * step[close, None, :]).sum(axis=2)

        probe[rows] = np.copysign(_PROBE * reach[~close], probe[rows])
        rows = _advance(strobe, rows, state, value, step[~close])

    state[~solved] = value[~solved] = np.nan
    multipliers = np.full(state.shape, np.nan, complex)
    multipliers[solved] = _by_modulus(np.linalg.eigvals(jacobian[solved, :size]).astype(complex))
    apd, latency = (np.where(strobe.skipped, np.nan, part) for part in np.split(value[:, size:], 2, axis=1))
    status = np.where(solved, Status.OK, Status.NOT_CONVERGED).astype(np.int8)
    stable = np.abs(multipliers[:, 0]) < 1 + _NEUTRAL
    return Cycles(apd, _rests(bcl, apd, latency), state, multipliers, stable, status, strobe.simulated)


class _Strobe:
    """The stroboscopic map of each member, with a count of the stimuli that it has run."""

    def __init__(self, population: Population, bcl: Floats, flags: NDArray[np.int8]) -> None:
        self.population = population
        self.intervals = np.broadcast_to(bcl[:, None], flags.shape)
        self.flags = flags
        self.skipped = flags != Flag.BEAT
        self.simulated = np.zeros(len(flags), np.int64)

    def __call__(self, rows: Rows, states: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """A row of the next state, the APDs and the latencies, and whether the cycle had the right flags."""
        batch = self.population.take(rows).run(self.intervals[rows], states)
        np.add.at(self.simulated, rows, self.flags.shape[1])
        times = (np.where(self.skipped[rows], 0.0, part) for part in (batch.apd, batch.latency))
        value = np.hstack([batch.states[:, -1], *times])
        return value, (batch.flag == self.flags[rows]).all(axis=1) & np.isfinite(value).all(axis=1)

    def scale(self, states: Floats) -> Floats:
        """The size of each variable."""
        return np.maximum(np.abs(states), [own.scale for own in self.population.model.states])


def _differences(
    strobe: _Strobe, rows: Rows, state: Floats, value: Floats, probe: Floats
) -> tuple[Floats, Floats]:
    """The Jacobian by one-sided differences, and the probes: one that upsets the rhythm is turned round."""
    probe = np.copysign(np.maximum(np.abs(probe), _ROUNDING * np.abs(state)), probe)
    jacobian = _slopes(strobe, rows, state, value, probe)
    upset = np.isnan(jacobian[:, 0])
    if upset.any():
        probe = np.where(upset, -probe, probe)
        turned = _slopes(strobe, rows, state, value, np.where(upset, probe, 0.0))
        jacobian = np.where(upset[:, None, :], turned, jacobian)
    return jacobian, probe


def _slopes(strobe: _Strobe, rows: Rows, state: Floats, value: Floats, probe: Floats) -> Floats:
    """Difference quotients (member, value, variable). NaN where a probe is 0 or upsets the rhythm."""
    member, variable = np.nonzero(probe)
    moved = state[member]
    own = np.arange(len(member)), variable
    moved[own] += probe[member, variable]
    probed, valid = strobe(rows[member], moved)
    quotient = (probed - value[member]) / (moved[own] - state[member, variable])[:, None]
    slopes = np.full((*value.shape, state.shape[1]), np.nan)
    slopes[member[valid], :, variable[valid]] = quotient[valid]
    return slopes


def _newton_step(gain: Floats, residual: Floats) -> Floats:
    """Solve (1 - gain) step = residual. NaN where that has no solution."""
    identity = np.eye(gain.shape[1])
    matrix = identity - gain
    # A variable that the map leaves as it finds it, such as c with no charge and a weak pump, stays put.
    idle = (np.abs(matrix).max(axis=2) < _NEUTRAL) & (np.abs(residual) < _ROUNDING)
    matrix = np.where(idle[:, :, None], identity, matrix)
    regular = np.linalg.det(matrix) != 0
    step = np.full(residual.shape, np.nan)
    step[regular] = np.linalg.solve(matrix[regular], np.where(idle, 0.0, residual)[regular, :, None])[..., 0]
    return step


def _advance(strobe: _Strobe, rows: Rows, state: Floats, value: Floats, step: Floats) -> Rows:
    """Move `state` and `value` on, halving a step until it keeps the rhythm. Returns the rows that moved."""
    moved = np.zeros(len(rows), bool)
    for halvings in range(_MAX_HALVINGS):
        left = np.flatnonzero(~moved & np.isfinite(step).all(axis=1))
        if not left.size:
            break
        own = rows[left]
        trial = _moved(state[own], value[own, : state.shape[1]], step[left] / 2**halvings)
        reached, valid = strobe(own, trial)
        state[own[valid]], value[own[valid]] = trial[valid], reached[valid]
        moved[left[valid]] = True
    return rows[moved]


def _moved(state: Floats, image: Floats, step: Floats) -> Floats:
    """state + step, but no variable turns negative unless the map itself takes it there."""
    return np.where((state >= 0) & (image >= 0), np.maximum(state + step, 0.0), state + step)


def _rests(bcl: Floats, apd: Floats, latency: Floats) -> Floats:
    """The DI before each beat of a cycle. The first follows the cycle's last beat."""
    onset = bcl[:, None] * np.arange(apd.shape[1]) + latency
    last_end = np.roll(np.fmax.accumulate(onset + apd, axis=1), 1, axis=1)
    last_end[:, 0] -= bcl * apd.shape[1]
    return onset - last_end


def _by_modulus(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    return np.take_along_axis(values, np.argsort(-np.abs(values), axis=1, kind="stable"), axis=1)
