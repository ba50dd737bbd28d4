"""The model as every format states it: variables with units, and equations in Python's syntax."""

import math
from typing import NamedTuple

from ionic.cell.parameters import CHARGE_END, CHARGE_START, Cell
from ionic.core.table import unit_of

NAME = "ionic_restitution"
COMPONENT = "cell"
SOURCE = (
    "A three-variable heart cell with memory, after Schaeffer et al. (arXiv q-bio/0407016).\n"
    "The paper leaves the forms of the currents, T_close and the stimulus open. These are the ones\n"
    "that were set in ionic-restitution, which wrote this file.\n"
    "A beat lasts while v is above v_crit, provided that v passes 0.5."
)
# In a formula, a number times one of these names is a number with that unit. Other numbers have none.
ONE, MS, PER_MS = "dimensionless", "ms", "per_ms"
UNITS = (ONE, MS, PER_MS)


class Variable(NamedTuple):
    """A parameter has a `value`, an intermediate a `formula`, and a state both: its start and its rate."""

    name: str
    unit: str
    meaning: str
    formula: str | None = None
    value: float | None = None

    @property
    def is_state(self) -> bool:
        return self.formula is not None and self.value is not None


class Train(NamedTuple):
    """Stimuli at equal intervals. With `stimuli` = 0 they never end."""

    start: float
    period: float
    stimuli: int


_MEANINGS = {
    "tau_in": "Time constant of the inward current",
    "tau_out": "Time constant of the outward current",
    "tau_fclose": "Time constant of the gate's fast closing",
    "tau_sclose": "Time constant of the gate's slow closing",
    "tau_open": "Time constant of the gate's opening",
    "tau_pump": "Time constant of the pump",
    "epsilon": "Charge that one upstroke brings in",
    "beta": "Inverse strength of the memory",
    "kappa": "4 psi at v_sldn",
    "v_sldn": "Voltage below which the gate closes slowly",
    "v_crit": "Voltage below which the gate opens",
    "v_stim": "Voltage that one pulse brings in",
    "t_stim": "Length of a pulse",
    "pump_power": "Power of c in the pump",
}
_BUMPS = {"parabola": "4 * {v} * (1 - {v})", "tent": "1 - abs(2 * {v} - 1)"}


def variables(cell: Cell, state: tuple[float, ...]) -> list[Variable]:
    """All but `time` and `pace`, which is 1 during a pulse and else 0. Those differ between the formats."""
    v, h, c = state
    bump = _BUMPS[cell.shape]
    opening = "(1 - h) / tau_open if v < v_crit else -h / T_close"
    closing = "tau_sclose if v <= v_sldn else 1 / (1 / tau_fclose - (1 / tau_fclose - 1 / tau_sclose) * u)"
    rising = f"v > {CHARGE_START} and v < {CHARGE_END} and J > 0 * per_ms"
    charging = f"epsilon * J / ({CHARGE_END} - {CHARGE_START}) if {rising} else 0 * per_ms"
    # A solver may overshoot c = 0, where a fractional power has no value.
    pumping = "c ** pump_power / tau_pump if c > 0 else 0 * per_ms"
    return [
        Variable("v", ONE, "Voltage, scaled", "J", v),
        Variable("h", ONE, "Gate of the inward current", opening, h),
        Variable("c", ONE, "Concentration, scaled", "I - I_pump", c),
        Variable("J", PER_MS, "Net current, which is dv/dt", "J_in - J_out + J_stim"),
        Variable("J_in", PER_MS, "Inward current", "h * v * psi / tau_in"),
        Variable("J_out", PER_MS, "Outward current", "v / tau_out"),
        Variable("J_stim", PER_MS, "Stimulus current", "pace * v_stim / t_stim"),
        Variable("psi", ONE, "Shape of the inward current", "(kappa * u + (1 - kappa + g) * w) / 4"),
        Variable("s", ONE, f"The {cell.shape}", bump.format(v="v")),
        Variable("s0", ONE, "s at v_sldn", bump.format(v="v_sldn")),
        Variable("u", ONE, "The part of s below s0, scaled", "s / s0 if s < s0 else 1"),
        Variable("w", ONE, "The part of s above s0, scaled", "(s - s0) / (1 - s0) if s > s0 else 0"),
        _memory(cell),
        Variable("T_close", MS, "Time constant of the gate's closing", closing),
        Variable("I", PER_MS, "Charging during the upstroke", charging),
        Variable("I_pump", PER_MS, "Pumping", pumping),
        *(
            Variable(name, MS if unit_of(name) == MS else ONE, _MEANINGS[name], value=value)
            for name, value in cell.as_dict().items()
            if name != "shape" and math.isfinite(value)
        ),
    ]


def _memory(cell: Cell) -> Variable:
    if math.isinf(cell.beta):  # which few simulators can read
        return Variable("g", ONE, "Memory: exp(-c)/beta, with beta infinite", value=0.0)
    return Variable("g", ONE, "Memory", "exp(-c) / beta")
