"""States from which Newton's method can find a 1:1 orbit. docs/internals/orbits.md has the method."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.core.beats import Flag
from ionic.core.population import Population
from ionic.core.schedule import MAX_INTERVAL
from ionic.core.status import Status

# A start need only be near its orbit, so the search is solved to this many ms.
_ROUGH_TOLERANCE = 1e-3
# Enough to halve the bracket down to rounding, which the paper's G needs near its logarithmic end.
_MAX_TRIALS = 80
# The search hands over to Newton's method once a beat changes the recovery by less than the first of these
# fractions. Below the second it hands over its next trial without running it.
_HANDOVER, _EARLY_HANDOVER = 1e-4, 3e-3
# The intervals, in BCLs, that lead a model without a guess gently to its orbit.
_APPROACH = np.r_[np.geomspace(4, 1, 48), np.ones(16)]
# NumPy compares with a plain number several times faster than with an enum.
_BEAT, _INCOMPLETE, _OK = Flag.BEAT.value, Flag.INCOMPLETE.value, Status.OK.value


class Starts(NamedTuple):
    state: Floats  # (n, state): NaN for a member that has none
    steepness: Floats  # (n,): about the largest multiplier's modulus, or 1
    simulated: NDArray[np.int64]  # (n,): how many beats it took to find


def roughly(population: Population, tolerance: float = _ROUGH_TOLERANCE) -> Population:
    """The same members, solved just closely enough to search, whatever their tolerance was."""
    solved_to = getattr(population.model, "solved_to", None)
    model = solved_to(tolerance) if solved_to else population.model
    return Population(model, population.records, population.threads)


def first_starts(population: Population, bcl: Floats) -> tuple[Starts, NDArray[np.int8]]:
    """A start for each member, and the Status to give if no orbit is found."""
    n = len(population)
    usable = (bcl > 0) & (bcl <= MAX_INTERVAL)
    status = np.where(usable, np.int8(Status.NO_ORBIT), np.int8(Status.INVALID))
    starts = Starts(np.full((n, len(population.model.states)), np.nan), np.ones(n), np.zeros(n, np.int64))
    rows = usable.nonzero()[0]
    if population.recovery is None:
        starts.state[rows], status[rows] = eased(population.take(rows), bcl[rows], _APPROACH)
        starts.simulated[rows] = len(_APPROACH)
    elif rows.size:
        _search(population if len(rows) == n else population.take(rows), bcl[rows], rows, starts, status)
    return starts, status


def eased(members: Population, bcl: Floats, ramp: Floats) -> tuple[Floats, NDArray[np.int8]]:
    """The state between the last two beats that follow `ramp` times the BCL from rest, and a Status."""
    longest = np.clip(members.model.bcl_range[1], bcl[:, None], None).clip(max=MAX_INTERVAL)
    batch = members.run(np.minimum(bcl[:, None] * ramp, longest))
    followed = np.cumprod(batch.flag[:, 1:] == _BEAT, axis=1).sum(axis=1)
    last = np.maximum(followed[:, None] + np.array([0, 1]), 1)
    lost = np.where(followed == len(ramp) - 1, Status.NOT_CONVERGED, Status.NO_ORBIT)
    status = np.where(batch.status == _OK, lost, batch.status).astype(np.int8)
    return batch.states[np.arange(len(bcl))[:, None], last].mean(axis=1), status


def _search(
    members: Population, bcl: Floats, rows: NDArray[np.intp], starts: Starts, status: NDArray[np.int8]
) -> None:
    """The secant method, kept in a bracket, on the recovery (0 to 1) that a beat leaves as it was."""
    index = members.recovery
    # The bracket; the last trial that gave a whole beat, the recovery that it gained, and the slope of that
    # gain; and the least and the most gain so far, and the one nearest to 0.
    first = np.array([0, 1, np.nan, np.nan, -1, np.inf, -np.inf, np.inf])
    known = first[:, None].repeat(len(rows), axis=1)
    x = np.ones(len(rows))
    origin, state = members.orbit_guess(bcl, 0 * x), members.orbit_guess(bcl, x)
    span = state - origin
    # Most guesses move the recovery alone, and then cost less to interpolate than to ask for.
    is_line = np.count_nonzero(span) == np.count_nonzero(span[:, index])
    for trials in range(1, _MAX_TRIALS + 1):
        low, high, last, last_gain, slope, least, most, nearest = known
        batch = members.run(bcl[:, None], state)
        if (failed := batch.status != _OK).any():
            status[rows[failed]] = batch.status[failed]
        flag, recovery = batch.flag[:, 0], state[:, index]
        change = np.where(flag == _BEAT, batch.states[:, 1, index] - recovery, np.nan)
        gain = change / span[:, index]
        size, whole = np.abs(gain), np.isfinite(gain)
        np.fmin(least, gain, out=least)
        np.fmax(most, gain, out=most)

        too_high = (gain < 0) | (flag == _INCOMPLETE)
        np.copyto(high, x, where=too_high)
        np.copyto(low, x, where=~too_high)
        secant = (gain - last_gain) / (x - last)
        halved = size < 0.5 * np.abs(last_gain)
        progress = halved | np.isnan(last)
        # The bracket is closing on the edge of capture, with a gain that has levelled off short of 0.
        hopeless = np.abs(gain - last_gain) < _HANDOVER * size
        np.copyto(slope, secant, where=np.isfinite(secant))
        np.copyto(last, x, where=whole)
        np.copyto(last_gain, gain, where=whole)

        proposal, width = x - gain / slope, high - low
        trusted = (proposal > low) & (proposal < high) & progress
        x = np.where(trusted, proposal, low + width / 2)
        following = origin + x[:, None] * span if is_line else members.orbit_guess(bcl, x)
        fraction = np.abs(change) / np.abs(recovery)
        early = trusted & halved & (fraction <= _EARLY_HANDOVER)
        better = early | (size < nearest)
        np.fmin(nearest, size, out=nearest)
        starts.state[rows[better]] = np.where(early[:, None], following, state)[better]
        starts.steepness[rows[better]] = np.maximum(np.abs(slope[better]), 1)

        exhausted = width <= np.where(hopeless, _HANDOVER, np.spacing(np.maximum(high, 1e-3)))
        done = early | (fraction <= _HANDOVER) | (change == 0) | exhausted | (trials == _MAX_TRIALS)
        state = following
        if done.any():
            starts.simulated[rows[done]] = trials
            bracketed = rows[done & (least <= 0) & (most >= 0)]
            status[bracketed[status[bracketed] == Status.NO_ORBIT.value]] = Status.NOT_CONVERGED.value
            if done.all():
                return
            left = ~done
            members, known = members.take(left), known[:, left]
            bcl, rows, x, state, origin, span = (own[left] for own in (bcl, rows, x, state, origin, span))
