"""1:1 orbits of any model, stable or not, solved for directly. docs/steady.md describes the method."""

import contextlib
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import SimulationError, as_positive
from ionic.core.beats import Flag
from ionic.core.dynamics import Dynamics
from ionic.core.population import Population
from ionic.core.schedule import MAX_INTERVAL, Schedule
from ionic.core.status import Status
from ionic.periodic.shooting import solve_cycles

# Enough to halve the bracket down to rounding, which the paper's G needs near its logarithmic end.
_MAX_TRIALS = 80
# The search hands over to Newton's method once a beat changes the recovery by less than this fraction.
_HANDOVER = 1e-4
# The intervals, in BCLs, that lead a model gently to its orbit.
_APPROACH = np.r_[np.geomspace(4, 1, 48), np.ones(16)]


@dataclass(frozen=True)
class Orbit:
    """The beat that repeats itself at every stimulus. Times are in ms.

    Parameters
    ----------
    bcl, apd, di
        The time between stimuli, the length of the beat, and the rest before it.
    state
        The model's state at the stimulus.
    multipliers
        The eigenvalues of the map from one stimulus to the next (for ODEs, the Floquet multipliers), by
        falling modulus. Real ones are floats.
    stable
        Whether pacing stays on the orbit, which it does if no multiplier's modulus is above 1.
    """

    bcl: float
    apd: float
    di: float
    state: tuple[float, ...]
    multipliers: tuple[complex, ...]
    stable: bool


class Orbits(NamedTuple):
    """The 1:1 orbits of n members. The numbers are NaN, and `stable` false, where the status is not OK."""

    apd: Floats  # (n,)
    di: Floats  # (n,)
    state: Floats  # (n, state)
    multipliers: NDArray[np.complex128]  # (n, state): by falling modulus
    stable: NDArray[np.bool_]  # (n,)
    status: NDArray[np.int8]  # (n,): a Status
    simulated: NDArray[np.int64]  # (n,): how many beats the search took


def find_orbit(model: Dynamics, bcl: float) -> Orbit:
    """What `Model.orbit` returns."""
    bcl = float(Schedule([as_positive("bcl", bcl)]).intervals[0])
    orbits = find_orbits(Population(model), bcl)
    status = Status(orbits.status[0])
    if status != Status.OK:
        raise SimulationError(f"the {model.name} model at BCL {bcl:g} ms: {status.message}", status=status)
    multipliers = tuple(value if value.imag else value.real for value in orbits.multipliers[0].tolist())
    state = tuple(orbits.state[0].tolist())
    return Orbit(bcl, float(orbits.apd[0]), float(orbits.di[0]), state, multipliers, bool(orbits.stable[0]))


def stable_orbit(model: Dynamics, bcl: float) -> Orbit | None:
    with contextlib.suppress(SimulationError):
        if (orbit := find_orbit(model, bcl)).stable:
            return orbit
    return None


def find_orbits(population: Population, bcl: ArrayLike) -> Orbits:
    """The 1:1 orbit of each member at its own `bcl`, or at one for all."""
    bcl = np.broadcast_to(np.asarray(bcl, dtype=float), len(population))
    population = population.precise()
    with np.errstate(all="ignore"):
        search = (_approach if population.recovery is None else _search)(population, bcl)
        rows = np.flatnonzero(np.isfinite(search.state).all(axis=1))
        flags = np.full((len(rows), 1), Flag.BEAT, np.int8)
        found = solve_cycles(
            population.take(rows), bcl[rows], flags, search.state[rows], search.steepness[rows]
        )
    apd = np.full(len(bcl), np.nan)
    state = np.full(search.state.shape, np.nan)
    multipliers = np.full(state.shape, np.nan, complex)
    stable = np.zeros(len(bcl), bool)
    apd[rows], state[rows], multipliers[rows] = found.apd[:, 0], found.state, found.multipliers
    stable[rows] = found.stable
    search.status[rows[found.status == Status.OK]] = Status.OK
    search.simulated[rows] += found.simulated
    return Orbits(apd, bcl - apd, state, multipliers, stable, search.status, search.simulated)


def multiplier_columns(orbits: Orbits) -> dict[str, Floats]:
    """The real parts of the two largest multipliers, and the size of any imaginary part that they have."""
    largest = np.column_stack([orbits.multipliers, np.full(len(orbits.apd), np.nan)])[:, :2]
    imaginary = np.where(np.isnan(orbits.apd), np.nan, np.abs(largest.imag).max(axis=1))
    return {"multiplier_1": largest[:, 0].real, "multiplier_2": largest[:, 1].real, "imaginary": imaginary}


class _Search(NamedTuple):
    state: Floats  # the trial that came closest to repeating itself; NaN if none gave a whole beat
    steepness: Floats
    status: NDArray[np.int8]  # what to say if Newton's method finds no orbit from there
    simulated: NDArray[np.int64]


def _approach(population: Population, bcl: Floats) -> _Search:
    """For a model without a guess: pace ever faster, and start between the last two beats that followed."""
    n = len(population)
    rows = np.flatnonzero((bcl > 0) & (bcl <= MAX_INTERVAL))
    state, status = np.full((n, len(population.model.rest)), np.nan), np.full(n, Status.INVALID, np.int8)
    batch = population.take(rows).run(np.minimum(bcl[rows, None] * _APPROACH, MAX_INTERVAL))
    followed = np.cumprod(batch.flag[:, 1:] == Flag.BEAT, axis=1).sum(axis=1)
    last = np.maximum(followed[:, None] + np.array([0, 1]), 1)
    state[rows] = batch.states[np.arange(len(rows))[:, None], last].mean(axis=1)
    lost = np.where(followed == len(_APPROACH) - 1, Status.NOT_CONVERGED, Status.NO_ORBIT)
    status[rows] = np.where(batch.status == Status.OK, lost, batch.status)
    return _Search(state, np.ones(n), status, np.full(n, len(_APPROACH)))


def _search(population: Population, bcl: Floats) -> _Search:
    """The secant method, kept in a bracket, on the recovery (0 to 1) that a beat leaves as it was."""
    n, index = len(population), population.recovery
    usable = (bcl > 0) & (bcl <= MAX_INTERVAL)
    status = np.where(usable, Status.NO_ORBIT, Status.INVALID).astype(np.int8)
    best, smallest = np.full((n, len(population.model.rest)), np.nan), np.full(n, np.inf)
    steepness, simulated = np.ones(n), np.zeros(n, np.int64)
    low, high, trial = np.zeros(n), np.ones(n), np.ones(n)
    span = (population.orbit_guess(bcl, high) - population.orbit_guess(bcl, low))[:, index]
    # The last trial that gave a whole beat, the recovery that it gained, and the slope of that gain.
    last, last_gain, slope = np.full(n, np.nan), np.full(n, np.nan), np.full(n, -1.0)
    gained, lost = np.zeros(n, bool), np.zeros(n, bool)
    rows = np.flatnonzero(usable)
    for _ in range(_MAX_TRIALS):
        if not rows.size:
            break
        members, x = population.take(rows), trial[rows]
        state = members.orbit_guess(bcl[rows], x)
        batch = members.run(bcl[rows, None], state)
        simulated[rows] += 1
        failed = batch.status != Status.OK
        status[rows[failed]] = batch.status[failed]
        flag = batch.flag[:, 0]
        change = np.where(flag == Flag.BEAT, batch.states[:, 1, index] - state[:, index], np.nan)
        gain = change / span[rows]
        gained[rows] |= gain >= 0
        lost[rows] |= gain <= 0

        too_high = (gain < 0) | (flag == Flag.INCOMPLETE)
        high[rows[too_high]], low[rows[~too_high]] = x[too_high], x[~too_high]
        secant = (gain - last_gain[rows]) / (x - last[rows])
        stalled = ~(np.abs(gain) < 0.5 * np.abs(last_gain[rows])) & ~np.isnan(last[rows])
        # The bracket is closing on the edge of capture, with a gain that has levelled off short of 0.
        hopeless = np.abs(gain - last_gain[rows]) < _HANDOVER * np.abs(gain)
        slope[rows] = np.where(np.isfinite(secant), secant, slope[rows])
        whole = np.isfinite(gain)
        last[rows[whole]], last_gain[rows[whole]] = x[whole], gain[whole]
        better = np.abs(gain) < smallest[rows]
        closer = rows[better]
        best[closer], smallest[closer] = state[better], np.abs(gain[better])
        steepness[closer] = np.maximum(np.abs(slope[closer]), 1)

        proposal, width = x - gain / slope[rows], high[rows] - low[rows]
        trusted = (proposal > low[rows]) & (proposal < high[rows]) & ~stalled
        trial[rows] = np.where(trusted, proposal, low[rows] + width / 2)
        near = np.abs(change) <= _HANDOVER * np.abs(state[:, index])
        exhausted = width <= np.where(hopeless, _HANDOVER, np.spacing(np.maximum(high[rows], 1e-3)))
        rows = rows[~(near | exhausted)]
    status[gained & lost & (status == Status.NO_ORBIT)] = Status.NOT_CONVERGED
    return _Search(best, steepness, status, simulated)
