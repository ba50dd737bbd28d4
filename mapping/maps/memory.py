"""The earlier maps with memory, in which it scales the APD. docs/maps.md gives their sources."""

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

_MEMORY_RULES = (*positive("tau"), Rule("alpha", "from 0 to 1", lambda x: (x >= 0) & (x <= 1)))


class _MemoryMap(Parameters, DiastolicMap):
    """A = (1 - alpha M) f(D). M relaxes to 1 during a beat and to 0 at rest, with the time constant tau.

    The state is `elapsed` and `memory`: M at the stimulus or, during a beat, at the end of that beat.
    """

    state_names: ClassVar[tuple[str, ...]] = ("elapsed", "memory")
    rest: ClassVar[tuple[float, ...]] = (math.inf, 0.0)

    def records(self) -> Records:
        return to_records(self)

    def _memory_along(self, elapsed: Floats, apd: Floats) -> Floats:
        memory, at_end = np.empty((len(apd), 1)), 0.0
        for row, (rest, own) in enumerate(zip(elapsed.tolist(), apd.tolist(), strict=True)):
            memory[row] = now = _faded(self, at_end, rest)
            at_end = _built_up(self, now, own) if own > 0 else at_end
        return memory

    def orbit_guess(self, records: Records, bcl: Floats, recovery: Floats) -> Floats:
        di, tau = recovery * bcl, records.tau
        return np.column_stack([di, np.exp(-di / tau) * np.expm1((di - bcl) / tau) / np.expm1(-bcl / tau)])

    def check_state(self, state: tuple[float, ...]) -> None:
        super().check_state(state)
        require_state("memory", state[1], 0, 1)


@dataclass(frozen=True, kw_only=True)
class ChialvoMap(_MemoryMap):
    """A = (1 - alpha M)(k1 - k2 exp(-D/tau_di)), after Chialvo, Michaels and Jalife (1990). Times are in ms.

    The memory follows M' = (1 - (1 - M) exp(-A/tau)) exp(-D/tau).
    """

    k1: float
    k2: float
    tau_di: float
    tau: float
    alpha: float

    name: ClassVar[str] = "chialvo"
    _rules: ClassVar[tuple[Rule, ...]] = (*positive("k1", "tau_di"), *non_negative("k2"), *_MEMORY_RULES)

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run_chialvo(records, intervals, batch)


@dataclass(frozen=True, kw_only=True)
class FoxMap(_MemoryMap):
    """A = (1 - alpha M)(k1 + k2/(1 + exp(-(D - di_half)/tau_di))), of Fox, Bodenschatz and Gilmour (2002).

    The memory follows M' = (1 - (1 - M) exp(-A/tau)) exp(-D/tau). Times are in ms.
    """

    k1: float = 88.0
    k2: float = 122.0
    di_half: float = 40.0
    tau_di: float = 28.0
    tau: float = 180.0
    alpha: float = 0.2

    name: ClassVar[str] = "fox"
    _rules: ClassVar[tuple[Rule, ...]] = (
        *positive("tau_di"),
        *non_negative("k1", "k2"),
        Rule("di_half", "finite", np.isfinite),
        *_MEMORY_RULES,
    )

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run_fox(records, intervals, batch)


@inlined
def _built_up(p: Records, memory: float, apd: float) -> float:
    return 1 - (1 - memory) * math.exp(-apd / p.tau)


@inlined
def _faded(p: Records, memory: float, rest: float) -> float:
    return memory * math.exp(-max(rest, 0.0) / p.tau)


@inlined
def _step(
    p: Records, rested: float, interval: float, state: Floats, next_state: Floats
) -> tuple[float, float]:
    latency, apd = respond((1 - p.alpha * state[1]) * rested, interval, state, next_state)
    if apd > 0:
        next_state[1] = _faded(p, _built_up(p, state[1], apd), next_state[0])
    else:
        next_state[1] = _faded(p, state[1], min(next_state[0], interval))
    return latency, apd


@inlined
def _chialvo(p: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    return _step(p, p.k1 - p.k2 * math.exp(-state[0] / p.tau_di), interval, state, next_state)


@inlined
def _fox(p: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    rested = p.k1 + p.k2 / (1 + math.exp((p.di_half - state[0]) / p.tau_di))
    return _step(p, rested, interval, state, next_state)


@kernel
def _run_chialvo(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_chialvo, records, intervals, batch)


@kernel
def _run_fox(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_fox, records, intervals, batch)
