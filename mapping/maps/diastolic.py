"""What the earlier maps and a user's own have in common: each beat follows from the rest before it."""

import math
import sys
from typing import ClassVar

import numpy as np

from ionic.base.arrays import Floats, Records
from ionic.models.iteration import SKIPPED
from ionic.models.model import Model, require_state
from ionic.numerics.compiling import inlined


class DiastolicMap(Model):
    """A map whose state starts with `elapsed`, the ms since the last beat ended (negative during a beat).

    A stimulus is skipped during a beat, and where the map gives no positive APD.
    """

    state_names: ClassVar[tuple[str, ...]] = ("elapsed",)
    rest: ClassVar[tuple[float, ...]] = (math.inf,)
    recovery: ClassVar[int] = 0

    def _memory_along(self, elapsed: Floats, apd: Floats) -> Floats:
        """The rest of the state at each stimulus, had the map given these APDs (NaN for none) from rest."""
        return np.empty((len(apd), 0))

    def orbit_guess(self, records: Records, bcl: Floats, recovery: Floats) -> Floats:
        return (recovery * bcl)[:, None]

    def check_state(self, state: tuple[float, ...]) -> None:
        require_state("elapsed", state[0], -sys.float_info.max, math.inf)


@inlined
def respond(apd: float, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    """The part of a step that moves `elapsed` on, given the `apd` that the map offers."""
    if state[0] >= 0 and apd > 0:
        next_state[0] = interval - apd
        return 0.0, apd
    next_state[0] = state[0] + interval
    return SKIPPED
