"""Earlier descriptions of restitution that have no memory. docs/maps.md gives their sources."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ionic.base.arrays import Floats, Records
from ionic.core.batch import Batch
from ionic.core.parameters import Parameters, Rule, non_negative, positive, to_records
from ionic.models.iteration import iterate
from ionic.models.model import require_state
from ionic.numerics.compiling import inlined, kernel
from mapping.maps.diastolic import DiastolicMap, respond


@dataclass(frozen=True, kw_only=True)
class ExponentialMap(Parameters, DiastolicMap):
    """A = k1 - k2 exp(-D/tau), the usual form of the map of Nolasco and Dahlen (1968). All are in ms."""

    k1: float
    k2: float
    tau: float

    name: ClassVar[str] = "exponential"
    _rules: ClassVar[tuple[Rule, ...]] = (*positive("k1", "tau"), *non_negative("k2"))

    def records(self) -> Records:
        return to_records(self)

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run_exponential(records, intervals, batch)


@dataclass(frozen=True, kw_only=True)
class MitchellSchaefferMap(Parameters, DiastolicMap):
    """A = tau_close ln(h/h_min) with h = 1 - (1 - h_min) exp(-D/tau_open): Mitchell and Schaeffer (2003)."""

    tau_close: float
    tau_open: float
    h_min: float

    name: ClassVar[str] = "mitchell-schaeffer"
    _rules: ClassVar[tuple[Rule, ...]] = (
        *positive("tau_close", "tau_open"),
        Rule("h_min", "between 0 and 1", lambda x: (x > 0) & (x < 1)),
    )

    def records(self) -> Records:
        return to_records(self)

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run_mitchell_schaeffer(records, intervals, batch)


@dataclass(frozen=True, kw_only=True)
class HyperbolicMap(Parameters, DiastolicMap):
    """A = a_max B/(B + bcl_half), the steady-state curve of Elharrar and Surawicz (1983). Times are in ms.

    They give no dynamics. Here B is `cycle`, the time since the last beat began, so every beat is on it.
    """

    a_max: float
    bcl_half: float

    name: ClassVar[str] = "hyperbolic"
    state_names: ClassVar[tuple[str, ...]] = ("elapsed", "cycle")
    rest: ClassVar[tuple[float, ...]] = (math.inf, math.inf)
    _rules: ClassVar[tuple[Rule, ...]] = (*positive("a_max"), *non_negative("bcl_half"))

    def records(self) -> Records:
        return to_records(self)

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run_hyperbolic(records, intervals, batch)

    def _memory_along(self, elapsed: Floats, apd: Floats) -> Floats:
        last_beat = np.maximum.accumulate(np.where(apd > 0, np.arange(len(apd)), 0))
        return (elapsed + np.nan_to_num(np.r_[0.0, apd[last_beat[:-1]]]))[:, None]

    def orbit_guess(self, records: Records, bcl: Floats, recovery: Floats) -> Floats:
        return np.column_stack([recovery * bcl, bcl])

    def check_state(self, state: tuple[float, ...]) -> None:
        super().check_state(state)
        require_state("cycle", state[1], 0, math.inf)


@inlined
def _exponential(p: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    return respond(p.k1 - p.k2 * math.exp(-state[0] / p.tau), interval, state, next_state)


@inlined
def _mitchell_schaeffer(
    p: Records, interval: float, state: Floats, next_state: Floats
) -> tuple[float, float]:
    h = 1 - (1 - p.h_min) * math.exp(-state[0] / p.tau_open)
    return respond(p.tau_close * math.log(h / p.h_min), interval, state, next_state)


@inlined
def _hyperbolic(p: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    latency, apd = respond(p.a_max / (1 + p.bcl_half / state[1]), interval, state, next_state)
    next_state[1] = interval if apd > 0 else state[1] + interval
    return latency, apd


@kernel
def _run_exponential(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_exponential, records, intervals, batch)


@kernel
def _run_mitchell_schaeffer(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_mitchell_schaeffer, records, intervals, batch)


@kernel
def _run_hyperbolic(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_hyperbolic, records, intervals, batch)
