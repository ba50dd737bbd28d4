"""The kinks cut the voltage axis into regions, each with the coefficients of one formula in equations.py."""

import math

import numpy as np

from ionic.base.arrays import Records
from ionic.cell.parameters import TENT, s
from ionic.numerics.compiling import inlined

MAX_REGIONS = 5
# A kink counts as crossed once v is past it by this fraction, so that rounding cannot cross it back.
SLACK = 1e-13

# x = x0 + x1 v + x2 v^2. A step that takes v beyond `low` or `high` has left the region.
COEFFICIENTS = (
    "x0",
    "x1",
    "x2",
    "slope",
    "memory",
    "opening",
    "gate",
    "gate_slope",
    "low",
    "high",
)
REGION = np.dtype([*((name, float) for name in COEFFICIENTS), ("active", bool)], align=True)


@inlined
def divide_into_regions(cell: Records, regions: Records) -> None:
    """Fill `regions`, from the lowest voltages up. Kinks that coincide count once."""
    low, apex = -math.inf, 0.5 if cell["shape"] == TENT else math.inf
    for region in regions:
        high = math.inf
        for kink in (1 - cell.v_sldn, cell.v_crit, apex, cell.v_sldn):
            if low * (1 + SLACK) < kink < high:
                high = kink
        region.low, region.high = low * (1 - SLACK), high * (1 + SLACK)
        _set_formula(cell, (max(low, 0.0) + min(high, 1.0)) / 2, region)
        low = high


@inlined
def _set_formula(cell: Records, v: float, region: Records) -> None:
    """The coefficients that hold around `v`."""
    s0 = s(cell, cell.v_sldn)
    if cell["shape"] != TENT:
        region.x0, region.x1, region.x2 = -s0, 4.0, -4.0
    elif v < 0.5:
        region.x0, region.x1, region.x2 = -s0, 2.0, 0.0
    else:
        region.x0, region.x1, region.x2 = 2 - s0, -2.0, 0.0

    if 1 - cell.v_sldn < v < cell.v_sldn:  # u = 1 and w = x/(1 - s0)
        scale = 1 / (4 * cell.tau_in * (1 - s0))
        region.slope, region.memory = (1 - cell.kappa) * scale, scale / cell.beta
    else:  # u = 1 + x/s0 and w = 0
        region.slope, region.memory = cell.kappa / (4 * cell.tau_in * s0), 0.0

    region.active = v > cell.v_crit
    region.opening = 0.0 if region.active else 1 / cell.tau_open
    region.gate = 1 / cell.tau_sclose if region.active else 1 / cell.tau_open
    region.gate_slope = (1 / cell.tau_sclose - 1 / cell.tau_fclose) / s0 if v > cell.v_sldn else 0.0


@inlined
def enter_region(lane: Records, region: Records) -> None:
    """Give a lane the formula of `region`."""
    lane.x0, lane.x1, lane.x2 = region.x0, region.x1, region.x2
    lane.slope, lane.memory = region.slope, region.memory
    lane.opening, lane.gate = region.opening, region.gate
    lane.gate_slope = region.gate_slope
    lane.low, lane.high = region.low, region.high
