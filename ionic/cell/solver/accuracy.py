"""How large the error of a step may be.

The tolerance is on the APD, so an error is weighed by the shift in time that it amounts to: it is divided by
a rate. The weights were chosen on random cells; `python -m benchmarks accuracy` measures them on others.
"""

from typing import NamedTuple

from ionic.base.arrays import Real, Records
from ionic.cell.parameters import s
from ionic.numerics.compiling import inlined
from ionic.numerics.simd import maximum, minimum


class Weights(NamedTuple):
    """What one step may add to the errors, per ms of tolerance."""

    # For v it is a sum of three rates, up to a cap.
    speed: float
    damping: float
    gate: float
    cap: float
    h: float
    c: float


# The estimate of an implicit step is further above its true error than that of an explicit one.
EXPLICIT = Weights(speed=0.008, damping=0.005, gate=0.04, cap=0.04, h=0.015, c=0.015)
IMPLICIT = Weights(speed=0.22, damping=0.35, gate=0.3, cap=0.12, h=0.11, c=1.0)

# How much each of the five ways counts in which an error outgrows its shift in time; see `step_tolerance`.
_OF_LAG, _OF_SLOW_TOP, _OF_SLOW_END, _OF_SPIKE, _OF_FORCING = 2.0, 0.35, 2.5, 0.1, 0.1
# However fast it decays, an error stays below this times its room squared, or a step could outlast the fold.
_OF_ROOM = 0.15
_WEAK_GATE = 1.3  # times the h that just holds v at v_sldn
_ROUNDING = 1e-10  # ms; a tolerance below this asks for digits that there are not


@inlined
def step_tolerance(cell: Records, lane: Records, tolerance: float) -> float:
    """What the steps after a stimulus are held to, so that its beat is within `tolerance`.

    An error is only a shift in time while v keeps up with h, and so moves the cell along its own path.
    """
    ratio = cell.tau_sclose / cell.tau_fclose
    # A gate that outruns v above v_sldn hands its error to the slow closing, which takes long to undo it.
    lag = _OF_LAG * ratio * (cell.tau_out / (cell.tau_out + cell.tau_fclose)) ** 2
    # So does a gate too weak to hold v there, if the pulse has pushed v up.
    forcing = _OF_FORCING * ratio if lane.h * lane.inward < _WEAK_GATE * lane.outward else 0.0
    # A gate that is slowest at the top has a rate there that hangs on v.
    slow_top = _OF_SLOW_TOP / (ratio * s(cell, cell.v_sldn))
    # v may pass v_crit more slowly than the gate's rate, which its error is otherwise weighed by.
    slow_end = _OF_SLOW_END * cell.tau_out * lane.slow_rate / cell.v_crit
    # With v_sldn near 1/2 the inward current has a narrow spike, which the plateau ends on.
    spike = _OF_SPIKE / (cell.v_sldn - 0.5)
    return max(tolerance / max(1.0, lag, forcing, slow_top, slow_end, spike), min(tolerance, _ROUNDING))


def error_scales(
    lanes: Records, weights: Weights, dt: Real, v: Real, speed: Real, growth: Real, dh: Real
) -> tuple[Real, Real, Real]:
    """One over the errors that a step may add to v, h and c. The rates are for the whole step, `dt`."""
    slow, scale = lanes.slow_rate * dt, dt / lanes.tolerance
    # An error has no time left to decay near the kink below, or near the apex of s, where the damping ends.
    room = maximum(minimum(v - lanes.low, abs(v - 0.5)), 0.0)
    decay = minimum(weights.damping * maximum(-growth, 0.0), (_OF_ROOM * scale) * room)
    rate = weights.speed * speed + room * decay + weights.gate * slow
    return (
        scale / minimum(rate, weights.cap * dt),
        scale / (weights.h * maximum(-dh, (lanes.h + lanes.h_floor) * slow)),
        scale / (weights.c * (1.0 + lanes.c) * slow),
    )
