"""1:1 orbits of any model, stable or not, solved for directly. docs/internals/orbits.md has the method."""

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
from ionic.core.schedule import Schedule
from ionic.core.status import Status
from ionic.periodic.scanning import further_starts
from ionic.periodic.shooting import Rows, solve_cycles
from ionic.periodic.slow import slow_orbits
from ionic.periodic.starts import Starts, first_starts, roughly

# In ms, for Newton's first step. It leaves an error that the second step removes.
_DRAFT_TOLERANCE = 1e-5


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
    error_estimate
        For a model that assesses itself, the likely size of the error that one step adds to `apd`. Else None.
    """

    bcl: float
    apd: float
    di: float
    state: tuple[float, ...]
    multipliers: tuple[complex, ...]
    stable: bool
    error_estimate: float | None = None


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
    """The 1:1 orbit of each member at its own `bcl`, or at one for all. Of several, it is a stable one."""
    n, size = len(population), len(population.model.states)
    bcl = np.full(n, bcl, float)
    if population.model.is_slow:
        found = slow_orbits(population, bcl)
        return Orbits(found.apd[:, 0], bcl - found.apd[:, 0], *found[2:])
    rough, precise = roughly(population), population.precise()
    with np.errstate(all="ignore"):
        starts, status = first_starts(rough, bcl)
        apd, di = np.full((2, n), np.nan)
        state, multipliers = np.full((n, size), np.nan), np.full((n, size), np.nan, complex)
        orbits = Orbits(apd, di, state, multipliers, np.zeros(n, bool), status, starts.simulated)
        _solve(precise, bcl, np.arange(n), starts, orbits)
        rows = (~orbits.stable & (status != Status.INVALID.value)).nonzero()[0]
        if rows.size:
            for starts in further_starts(rough.take(rows), bcl[rows], state[rows]):
                orbits.simulated[rows] += starts.simulated
                _solve(precise, bcl, rows, starts, orbits)
    return orbits


def _solve(population: Population, bcl: Floats, rows: Rows, starts: Starts, orbits: Orbits) -> None:
    """Record in `orbits` what the `starts` of the `rows` lead to, where that is better than what it has."""
    wanted = np.isfinite(starts.state).all(axis=1) & ~orbits.stable[rows]
    rows = rows[wanted]
    if not rows.size:
        return
    flags = np.full((len(rows), 1), Flag.BEAT.value, np.int8)
    members = population if len(rows) == len(population) else population.take(rows)
    draft = roughly(members, _DRAFT_TOLERANCE)
    found = solve_cycles(members, bcl[rows], flags, starts.state[wanted], starts.steepness[wanted], draft)
    orbits.simulated[rows] += found.simulated
    better = found.stable | (found.status == Status.OK.value) & np.isnan(orbits.apd[rows])
    rows, apd = rows[better], found.apd[better, 0]
    orbits.apd[rows], orbits.di[rows], orbits.status[rows] = apd, bcl[rows] - apd, Status.OK.value
    orbits.state[rows], orbits.multipliers[rows] = found.state[better], found.multipliers[better]
    orbits.stable[rows] = found.stable[better]


def multiplier_columns(orbits: Orbits) -> dict[str, Floats]:
    """The real parts of the two largest multipliers, and the size of any imaginary part that they have."""
    largest = np.column_stack([orbits.multipliers, np.full(len(orbits.apd), np.nan)])[:, :2]
    imaginary = np.where(np.isnan(orbits.apd), np.nan, np.abs(largest.imag).max(axis=1))
    return {"multiplier_1": largest[:, 0].real, "multiplier_2": largest[:, 1].real, "imaginary": imaginary}
