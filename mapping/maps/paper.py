"""The two-dimensional map with memory of Schaeffer et al. (arXiv q-bio/0407016)."""

import math
import sys
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ionic.base.arrays import Floats, Real, Records
from ionic.core.batch import Batch
from ionic.core.parameters import BETA_RULE, PUMP_RULE, Parameters, Rule, non_negative, positive, to_records
from ionic.core.pump import balanced_c, pumped
from ionic.models.iteration import SKIPPED, iterate
from ionic.models.model import Model, require_state
from ionic.numerics.compiling import inlined, kernel


@dataclass(frozen=True, kw_only=True)
class PaperMap(Parameters, Model):
    """A = G(D) + Phi(c), with c' = (c + epsilon) exp(-B/tau_pump) when `pump_power` is 1. Times are in ms.

    Its state at a stimulus is `elapsed`, the ms since the last beat ended (negative during a beat), and `c`.
    A stimulus is skipped, and adds no charge, during a beat, where G is undefined, and where A <= 0.
    """

    a_max: float
    alpha: float
    tau_fclose: float
    tau_sclose: float
    tau_open: float
    tau_pump: float
    epsilon: float
    beta: float
    pump_power: float = 1.0

    name: ClassVar[str] = "paper"
    state_names: ClassVar[tuple[str, ...]] = ("elapsed", "c")
    rest: ClassVar[tuple[float, ...]] = (math.inf, 0.0)
    recovery: ClassVar[int] = 0
    _rules: ClassVar[tuple[Rule, ...]] = (
        *positive("tau_fclose", "tau_sclose", "tau_open", "tau_pump", "alpha", "a_max"),
        *non_negative("epsilon"),
        BETA_RULE,
        PUMP_RULE,
    )

    def G(self, di: ArrayLike) -> Floats:
        """The APD that follows a rest of `di` when c = 0. NaN for di <= tau_open ln(alpha)."""
        with np.errstate(all="ignore"):
            apd = G(self, np.asarray(di, dtype=float))
        return np.where(np.isfinite(apd), apd, np.nan)[()]

    def Phi(self, c: ArrayLike) -> Floats:
        """What the concentration `c` adds to the APD. It is never positive."""
        return Phi(self, np.asarray(c, dtype=float))

    def G_slope(self, di: ArrayLike) -> Floats:
        """dG/dD, and NaN where G is undefined. The paper prints it without the factor alpha."""
        closed = self.alpha * np.exp(-np.asarray(di, dtype=float) / self.tau_open)
        return self.tau_fclose / self.tau_open * closed / np.where(closed < 1, 1 - closed, np.nan)

    def Phi_slope(self, c: ArrayLike) -> Floats:
        """dPhi/dc, in ms."""
        g = np.exp(-np.asarray(c, dtype=float)) / self.beta
        return -self.tau_sclose * g / (1 + g)

    def jacobian(self, bcl: float) -> Floats:
        """d(DI', c')/d(DI, c) at the 1:1 fixed point. It is triangular: the multipliers are its diagonal."""
        di, c = self.orbit(bcl).state
        charged = c + self.epsilon
        if charged > 0:  # a flow in one variable scales differences by the ratio of its speeds
            pumping = (pumped(self, charged, bcl) / charged) ** self.pump_power
        else:
            pumping = math.exp(-bcl / self.tau_pump) if self.pump_power == 1 else float(self.pump_power > 1)
        return np.array([[-self.G_slope(di), -self.Phi_slope(c)], [0.0, pumping]])

    def records(self) -> Records:
        return to_records(self)

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        _run(records, intervals, batch)

    def orbit_guess(self, records: Records, bcl: Floats, recovery: Floats) -> Floats:
        return np.column_stack([recovery * bcl, balanced_c(records, bcl)])

    def check_state(self, state: tuple[float, ...]) -> None:
        require_state("elapsed", state[0], -sys.float_info.max, math.inf)
        require_state("c", state[1], 0, sys.float_info.max)


@inlined
def G(p: Records, di: Real) -> Real:
    return p.a_max + p.tau_fclose * np.log(1 - p.alpha * np.exp(-di * (1 / p.tau_open)))


@inlined
def Phi(p: Records, c: Real) -> Real:
    return p.tau_sclose * np.log((1 + np.exp(-c) / p.beta) / (1 + 1 / p.beta))


@inlined
def _step(p: Records, interval: float, state: Floats, next_state: Floats) -> tuple[float, float]:
    di, c = state[0], state[1]
    apd = G(p, di) + Phi(p, c)
    if di >= 0 and apd > 0:  # false for NaN too, which is where G is undefined
        next_state[0], next_state[1] = interval - apd, pumped(p, c + p.epsilon, interval)
        return 0.0, apd
    next_state[0], next_state[1] = di + interval, pumped(p, c, interval)
    return SKIPPED


@kernel
def _run(records: Records, intervals: Floats, batch: Batch) -> None:
    iterate(_step, records, intervals, batch)


# The paper's fit to frog ventricle, with its choice of tau_open. It lists epsilon tau_pump = 821 ms.
TABLE_1 = PaperMap(
    a_max=889.0,
    alpha=1.174,
    tau_fclose=29.4,
    tau_sclose=570.0,
    tau_open=300.0,
    tau_pump=30000.0,
    epsilon=821 / 30000,
    beta=0.386,
)
