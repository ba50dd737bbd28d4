"""The secant method, kept in a bracket, on the recovery (0 to 1) that a beat leaves as it was.

A quantity is an array with a value for each member, or a scalar if there is one member. The arithmetic is the
same to the last bit, but NumPy does it twenty times as fast on a scalar as on an array of one.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Real
from ionic.core.beats import Flag
from ionic.core.status import Status

# The search hands over to Newton's method once a beat changes the recovery by less than the first of these
# fractions. Below the second it hands over its next trial without running it.
_HANDOVER, _EARLY_HANDOVER = 1e-4, 2e-2
# The first step has no secant, and overshoots where a beat loses much recovery, since beats change fastest
# at little recovery. This allowance for that saves a sixth of the trials on cells near the paper's.
_STEEPENING = 0.25
# NumPy compares with a plain number several times faster than with an enum.
_BEAT, _INCOMPLETE = Flag.BEAT.value, Flag.INCOMPLETE.value
_OK, _NO_ORBIT, _NOT_CONVERGED = Status.OK.value, np.int8(Status.NO_ORBIT), np.int8(Status.NOT_CONVERGED)
_ROUNDING = np.finfo(float).eps
# Python's own floats would compare to its own booleans, which are slow to mix with NumPy's.
_ZERO, _ONE, _INF, _NAN = np.array([0, 1, np.inf, np.nan])


class Secant(NamedTuple):
    """What is known of each member. A trial's gain is the recovery that its beat adds."""

    trial: Real = _ONE  # the next
    low: Real = _ZERO
    high: Real = _ONE
    last: Real = _NAN  # the last trial that gave a whole beat
    last_gain: Real = _NAN
    slope: Real = -_ONE  # of the gain
    least: Real = _INF  # gain
    most: Real = -_INF
    nearest: Real = _INF  # the smallest size of a gain
    best: Real = _NAN  # the trial to hand over
    best_slope: Real = -_ONE
    status: Real = _NO_ORBIT  # to give if that leads to no orbit

    def after(self, before: Real, after: Real, span: Real, flag: Real, status: Real) -> tuple["Secant", Real]:
        """What is known once the trial has run, and whether the search is over.

        The beat took the state's variable from `before` to `after`, and all recoveries `span` so much of it.
        """
        x, change = self.trial, _where(flag == _BEAT, after - before, _NAN)
        gain = change / span
        size = abs(gain)
        whole, too_high = size < np.inf, (gain < 0) | (flag == _INCOMPLETE)
        low, high = _where(too_high, self.low, x), _where(too_high, x, self.high)
        rise = gain - self.last_gain
        secant = rise / (x - self.last)
        slope = _where(abs(secant) < np.inf, secant, self.slope)

        halved, is_first = size < 0.5 * abs(self.last_gain), self.last != self.last
        proposal, width = x - gain / _where(is_first, slope - _STEEPENING * gain * gain, slope), high - low
        trusted = (proposal > low) & (proposal < high) & (halved | is_first)
        following = _where(trusted, proposal, low + width / 2)
        fraction = abs(change) / abs(before)
        early, nearer = trusted & halved & (fraction <= _EARLY_HANDOVER), size < self.nearest

        least = _where(gain < self.least, gain, self.least)
        most = _where(gain > self.most, gain, self.most)
        status = _where(status == _OK, self.status, status)
        known = Secant(
            following,
            low,
            high,
            last=_where(whole, x, self.last),
            last_gain=_where(whole, gain, self.last_gain),
            slope=slope,
            least=least,
            most=most,
            nearest=_where(nearer, size, self.nearest),
            best=_where(early, following, _where(nearer, x, self.best)),
            best_slope=_where(early | nearer, slope, self.best_slope),
            status=_where((least <= 0) & (most >= 0) & (status == _NO_ORBIT), _NOT_CONVERGED, status),
        )
        # The bracket is closing on the edge of capture, with a gain that has levelled off short of 0.
        hopeless = abs(rise) < _HANDOVER * size
        exhausted = width <= _where(hopeless, _HANDOVER, _ROUNDING * _where(high > 1e-3, high, 1e-3))
        return known, early | (fraction <= _HANDOVER) | (change == 0) | exhausted


def quantity(values: NDArray[Any]) -> Real:
    """An array with a value for each member, in the form that `Secant` takes."""
    return values[0] if len(values) == 1 else values


def _where(condition: Real, yes: Real, no: Real) -> Real:
    if isinstance(condition, np.ndarray):
        return np.where(condition, yes, no)
    return yes if condition else no
