"""Newton's method on the stroboscopic map, which takes the state at a stimulus to the state a cycle later."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.core.beats import Flag
from ionic.core.population import Population
from ionic.core.status import Status

Rows: TypeAlias = NDArray[np.intp]

_MAX_RUNS = 32
_MAX_HALVINGS = 4
# These are fractions of a variable's reach: the distance over which the map is about linear in it.
_PROBE = 1e-5
_LAST_STEP = 1e-6
_LAST_BUT_ONE = 1e-2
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
    population: Population,
    bcl: Floats,
    flags: NDArray[np.int8],
    start: Floats,
    steepness: Floats,
    draft: Population | None = None,
) -> Cycles:
    """The orbits near the states `start` whose stimuli have the `flags` (n, m), of which the first is BEAT.

    `steepness` is about the largest multiplier's modulus, or 1; it sizes the first differences. The first
    step is never the last, so it can be taken on a `draft`: the same members, solved less closely.
    """
    n, size = start.shape
    strobe = _Strobe(population, bcl, flags)
    # The last state that kept the rhythm and its value, the step from there, and where that leads.
    state, value, step, trial = start.copy(), np.zeros((n, strobe.width)), np.zeros((n, size)), start.copy()
    probe = _PROBE * strobe.scale(start)
    if population.recovery is not None:
        probe[:, population.recovery] /= steepness
    halvings, turned, ending = np.full(n, _MAX_HALVINGS), np.zeros(n, bool), np.zeros(n, bool)
    multipliers = np.full((n, size), np.nan, complex)
    going = np.ones(n, bool)
    for run in range(_MAX_RUNS):
        rows = going.nonzero()[0]
        if not rows.size:
            break
        strobe.population = draft if run == 0 and draft is not None else population
        reached, jacobian = strobe.around(rows, trial[rows], probe[rows], ending[rows])
        upset = np.isnan(jacobian[:, 0])
        if upset.any():
            # A step that upsets the rhythm is halved, and a probe that does so is turned round.
            lost, whole = np.isnan(reached[:, 0]), ~upset.any(axis=1)
            back, again = rows[lost], rows[~lost & ~whole]
            going[back], going[again] = halvings[back] < _MAX_HALVINGS, ~turned[again]
            halvings[back] += 1
            step[back] /= 2
            trial[back] = _moved(state[back], value[back, :size], step[back])
            probe[again] *= np.where(upset[~lost & ~whole], -1, 1)
            turned[again] = True
            rows, reached, jacobian = rows[whole], reached[whole], jacobian[whole]

        here, image = trial[rows], reached[:, :size]
        scale = strobe.scale(here)
        gain = jacobian[:, :size] * scale[:, None, :] / scale[:, :, None]
        move = scale * _newton_step(gain, (image - here) / scale)
        reach = scale / np.maximum(np.abs(gain).max(axis=1), 1)
        length = (np.abs(move) / np.maximum(reach, _ROUNDING / _LAST_STEP * scale)).max(axis=1)
        done = ending[rows] & (length <= _LAST_STEP)
        state[rows], value[rows], step[rows], trial[rows] = here, reached, move, _moved(here, image, move)
        probe[rows] = np.copysign(_PROBE * reach, probe[rows])
        halvings[rows], turned[rows], ending[rows] = 0, False, length <= _LAST_BUT_ONE
        going[rows] = np.isfinite(length) & ~done
        if done.any():
            # The last step is so short that it needs no run.
            rows, jacobian = rows[done], jacobian[done]
            value[rows] += (jacobian * move[done, None, :]).sum(axis=2)
            multipliers[rows] = np.linalg.eigvals(jacobian[:, :size])

    unsolved = np.isnan(multipliers[:, 0])
    trial[unsolved] = value[unsolved] = np.nan
    status = np.where(unsolved, np.int8(Status.NOT_CONVERGED), np.int8(Status.OK))
    return cycles_of(bcl, flags, trial, value[:, size:], multipliers, status, strobe.simulated)


def cycles_of(
    bcl: Floats,
    flags: NDArray[np.int8],
    state: Floats,
    times: Floats,
    multipliers: NDArray[np.complex128],
    status: NDArray[np.int8],
    simulated: NDArray[np.int64],
) -> Cycles:
    """`times` has a row of each cycle's APDs and then its latencies."""
    times = np.where((flags != Flag.BEAT.value)[:, None], np.nan, times.reshape(len(bcl), 2, flags.shape[1]))
    apd, latency, multipliers = times[:, 0], times[:, 1], _by_modulus(multipliers)
    stable = np.abs(multipliers[:, 0]) < 1 + _NEUTRAL
    return Cycles(apd, _rests(bcl, apd, latency), state, multipliers, stable, status, simulated)


class _Strobe:
    """The stroboscopic map of each member, with a count of the stimuli that it has run.

    Its value is a row of the next state, the APDs and the latencies, and NaN if the cycle has other flags.
    """

    def __init__(self, population: Population, bcl: Floats, flags: NDArray[np.int8]) -> None:
        self.population = population
        self.intervals = bcl[:, None].repeat(flags.shape[1], axis=1)
        self.flags = flags
        self.skipped = flags != Flag.BEAT.value
        self.simulated = np.zeros(len(flags), np.int64)
        self.least = np.array([own.scale for own in population.model.states])
        self.width = len(self.least) + 2 * flags.shape[1]
        # In probes: the state itself, each variable moved once, and each moved twice.
        identity = np.eye(len(self.least))
        self.stencil = np.concatenate([0 * identity[:1], identity, 2 * identity])

    def __call__(self, rows: Rows, states: Floats) -> Floats:
        batch = self.population.take(rows).run(self.intervals[rows], states)
        np.add.at(self.simulated, rows, self.flags.shape[1])
        skipped = self.skipped[rows]
        times = np.where(skipped, 0.0, batch.apd), np.where(skipped, 0.0, batch.latency)
        value = np.concatenate([batch.states[:, -1], *times], axis=1)
        value[(batch.flag != self.flags[rows]).any(axis=1) | ~np.isfinite(value).all(axis=1)] = np.nan
        return value

    def around(
        self, rows: Rows, states: Floats, probe: Floats, twice: NDArray[np.bool_]
    ) -> tuple[Floats, Floats]:
        """The values, and the Jacobians (member, value, variable) by one-sided differences, from one run.

        A member with `twice` is probed again twice as far out, which makes its differences second order.
        """
        size = states.shape[1]
        probe = np.copysign(np.maximum(np.abs(probe), _ROUNDING * np.abs(states)), probe)
        points = states[:, None] + np.where(self.stencil, self.stencil * probe[:, None], 0.0)
        wanted = twice[:, None] | (np.arange(len(self.stencil)) <= size)
        values = np.full((*wanted.shape, self.width), np.nan)
        values[wanted] = self(rows[wanted.nonzero()[0]], points[wanted])
        moved = (points[:, 1:] - states[:, None]).sum(axis=2, keepdims=True)
        slopes = (values[:, 1:] - values[:, :1]) / moved
        near, far = slopes[:, :size], slopes[:, size:]
        return values[:, 0], np.where(np.isnan(far), near, 2 * near - far).swapaxes(1, 2)

    def scale(self, states: Floats) -> Floats:
        """The size of each variable."""
        return np.maximum(np.abs(states), self.least)


def _newton_step(gain: Floats, residual: Floats) -> Floats:
    """Solve (1 - gain) step = residual. NaN where that has no solution."""
    identity = np.eye(gain.shape[1])
    matrix = identity - gain
    # A variable that the map leaves as it finds it, such as c with no charge and a weak pump, stays put.
    idle = (np.abs(matrix).max(axis=2) < _NEUTRAL) & (np.abs(residual) < _ROUNDING)
    if idle.any():
        matrix, residual = np.where(idle[:, :, None], identity, matrix), np.where(idle, 0.0, residual)
    matrix[np.linalg.det(matrix) == 0] = np.nan
    return np.asarray(np.linalg.solve(matrix, residual[:, :, None])[..., 0], float)


def _moved(state: Floats, image: Floats, step: Floats) -> Floats:
    """state + step, but no variable turns negative unless the map itself takes it there."""
    return np.where((state >= 0) & (image >= 0), np.maximum(state + step, 0.0), state + step)


def _rests(bcl: Floats, apd: Floats, latency: Floats) -> Floats:
    """The DI before each beat of a cycle. The first follows the cycle's last beat."""
    onset = bcl[:, None] * np.arange(apd.shape[1]) + latency
    last_end = np.fmax.accumulate(onset + apd, axis=1)[:, np.arange(apd.shape[1]) - 1]
    last_end[:, 0] -= bcl * apd.shape[1]
    return onset - last_end


def _by_modulus(values: NDArray[Any]) -> NDArray[Any]:
    return values[np.arange(len(values))[:, None], (-np.abs(values)).argsort(axis=1, kind="stable")]
