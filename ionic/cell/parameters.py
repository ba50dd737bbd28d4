"""The parameters of the three-variable cell. docs/model.md has its equations."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

from ionic.base.arrays import Real, Records
from ionic.base.errors import as_positive
from ionic.core.parameters import BETA_RULE, PUMP_RULE, Parameters, Rule, non_negative, positive
from ionic.numerics.compiling import inlined

SHAPES = ("parabola", "tent")
TENT = SHAPES.index("tent")
# The parameters that the fast limit shrinks together.
FAST_TIMES = ("tau_in", "tau_out", "t_stim")
# An upstroke brings in its charge while v rises through this window; passing its top makes a beat.
CHARGE_START, CHARGE_END = 0.3, 0.5


@dataclass(frozen=True, kw_only=True)
class Cell(Parameters):
    """A cell and the pulse that stimulates it. Times are in ms; the rest have no unit."""

    tau_in: float
    tau_out: float
    tau_fclose: float
    tau_sclose: float
    tau_open: float
    tau_pump: float
    epsilon: float
    beta: float
    kappa: float
    v_sldn: float = 0.9
    v_crit: float = 0.1
    shape: str = "parabola"
    v_stim: float = 0.25
    t_stim: float = 1.0
    pump_power: float = 1.0

    _words: ClassVar[Mapping[str, tuple[str, ...]]] = {"shape": SHAPES}
    _rules: ClassVar[tuple[Rule, ...]] = (
        *positive("tau_out", "tau_in", "tau_fclose", "tau_sclose", "tau_open", "tau_pump", "t_stim"),
        *non_negative("epsilon", "v_stim"),
        BETA_RULE,
        PUMP_RULE,
        Rule("kappa", "above 0 and at most 1", lambda x: (x > 0) & (x <= 1)),
        Rule("v_sldn", "between 0.5 and 1", lambda x: (x > 0.5) & (x < 1)),
        Rule("v_crit", "between 0 and 0.5", lambda x: (x > 0) & (x < 0.5)),
    )

    def scaled(self, delta: float) -> "Cell":
        """This cell with tau_in, tau_out and t_stim times `delta`. Its map stays the same."""
        delta = as_positive("delta", delta)
        return self.replace(**{name: delta * getattr(self, name) for name in FAST_TIMES})


@inlined
def s(cell: Records, v: Real) -> Real:
    """The bump that shapes the inward current: 1 at v = 1/2, and 0 at v = 0 and 1."""
    distance = abs(2 * v - 1)
    is_tent = cell["shape"] == TENT
    return 1 - distance * (is_tent + (1 - is_tent) * distance)


@inlined
def psi(cell: Records, v: float, c: float) -> float:
    """The inward current is h v psi / tau_in."""
    s0 = s(cell, cell.v_sldn)
    u = min(s(cell, v) / s0, 1.0)
    w = max(s(cell, v) - s0, 0.0) / (1 - s0)
    return (cell.kappa * u + (1 - cell.kappa + math.exp(-c) / cell.beta) * w) / 4


# Mitchell and Schaeffer (2003). With kappa = s(v_sldn) and beta = inf, psi is v (1 - v).
MITCHELL_SCHAEFFER = Cell(
    tau_in=0.3,
    tau_out=6.0,
    tau_fclose=150.0,
    tau_sclose=150.0,
    tau_open=120.0,
    tau_pump=30000.0,
    epsilon=0.0,
    beta=math.inf,
    kappa=0.36,
    v_crit=0.13,
    v_stim=0.2,
)
