"""The three ODEs, stated once for one cell and for many.

The kinks in v cut the voltage axis into regions. Within one, with x = s(v) - s0,

    dv/dt = v (h (inward + (slope + memory exp(-c)) x) - outward) + stimulus
    dh/dt = opening - h (gate + gate_slope x)
    dc/dt = charging max(dv/dt, 0) - pump c^pump_power

A step never changes formula. It carries z = (change of c) - q v in place of c, with q = charging while v
rises and 0 while it falls. That takes dv/dt out of the third equation, and each upstroke brings in exactly
epsilon.
"""

import math
from typing import NamedTuple

import numpy as np

from ionic.base.arrays import Real, Records
from ionic.cell.parameters import CHARGE_END, CHARGE_START, TENT, s
from ionic.numerics.compiling import inlined
from ionic.numerics.simd import load, maximum, minimum, where

MAX_REGIONS = 6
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
    "charging",
    "low",
    "high",
)
REGION = np.dtype(
    [*((name, float) for name in COEFFICIENTS), ("active", bool), ("excited", bool)], align=True
)

State = tuple[Real, Real, Real]


@inlined
def divide_into_regions(cell: Records, regions: Records) -> None:
    """Fill `regions`, from the lowest voltages up. Kinks that coincide count once."""
    low = -math.inf
    for region in regions:
        high = math.inf
        for kink in (1 - cell.v_sldn, cell.v_crit, CHARGE_START, CHARGE_END, cell.v_sldn):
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

    region.active, region.excited = v > cell.v_crit, v > CHARGE_END
    region.opening = 0.0 if region.active else 1 / cell.tau_open
    region.gate = 1 / cell.tau_sclose if region.active else 1 / cell.tau_open
    region.gate_slope = (1 / cell.tau_sclose - 1 / cell.tau_fclose) / s0 if v > cell.v_sldn else 0.0
    region.charging = cell.epsilon / (CHARGE_END - CHARGE_START) if CHARGE_START < v < CHARGE_END else 0.0


@inlined
def enter_region(lanes: Records, lane: int, region: Records) -> None:
    """Give a lane the formula of `region`."""
    lanes.x0[lane], lanes.x1[lane], lanes.x2[lane] = region.x0, region.x1, region.x2
    lanes.slope[lane], lanes.memory[lane] = region.slope, region.memory
    lanes.opening[lane], lanes.gate[lane] = region.opening, region.gate
    lanes.gate_slope[lane], lanes.charging[lane] = region.gate_slope, region.charging
    lanes.low[lane], lanes.high[lane] = region.low, region.high


class Expansion(NamedTuple):
    """What the stages of a step share, fixed at its start."""

    c: Real
    memory: Real  # the coefficient times exp(-c)
    q: Real


@inlined
def expand(lanes: Records, nonlinear: bool | None) -> tuple[Expansion, State, State]:
    """At the start of a step: the expansion, the state (v, h, z) and its rates."""
    v, h, c = load(lanes.v), load(lanes.h), load(lanes.c)
    memory = load(lanes.memory) * _exp_of_minus(c)
    dv, dh = _voltage_and_gate_rates(lanes, v, h, load(lanes.slope) + memory)
    q = where(dv > 0.0, load(lanes.charging), 0.0)
    return Expansion(c, memory, q), (v, h, -q * v), (dv, dh, _pump_rate(lanes, c, nonlinear))


@inlined
def rates(lanes: Records, start: Expansion, y: State, nonlinear: bool | None) -> State:
    """d(v, h, z)/dt within a step. The step control keeps `dc` small enough for a cubic exp(-dc)."""
    v, h, z = y
    dc = z + start.q * v
    g = start.memory
    slope = (load(lanes.slope) + g - g * dc) + (dc * dc) * (g * 0.5 - g * (1 / 6) * dc)
    dv, dh = _voltage_and_gate_rates(lanes, v, h, slope)
    return dv, dh, _pump_rate(lanes, start.c + dc, nonlinear)


@inlined
def _voltage_and_gate_rates(lanes: Records, v: Real, h: Real, slope: Real) -> tuple[Real, Real]:
    x = _x(lanes, v)
    dv = (v * h) * (load(lanes.inward) + slope * x) + (load(lanes.stimulus) - v * load(lanes.outward))
    dh = load(lanes.opening) - h * (load(lanes.gate) + load(lanes.gate_slope) * x)
    return dv, dh


@inlined
def _x(lanes: Records, v: Real) -> Real:
    return load(lanes.x0) + v * (load(lanes.x1) + v * load(lanes.x2))


# `nonlinear` is None or True. numba compiles each case apart, so the linear pump pays nothing for powers.


@inlined
def _pump_rate(lanes: Records, c: Real, nonlinear: bool | None) -> Real:
    if nonlinear is None:
        return -load(lanes.pump) * c
    return -load(lanes.pump) * maximum(c, 0.0) ** load(lanes.pump_power)


@inlined
def _pump_slope(lanes: Records, c: Real, nonlinear: bool | None) -> Real:
    if nonlinear is None:
        return -load(lanes.pump)
    power = load(lanes.pump_power)
    return -load(lanes.pump) * power * maximum(c, 1e-12) ** (power - 1.0)


class Jacobian(NamedTuple):
    """The entries that are not zero. `vh` is d(dv/dt)/dh, and so on."""

    vv: Real
    vh: Real
    vz: Real
    hv: Real
    hh: Real
    zv: Real
    zz: Real


@inlined
def jacobian(lanes: Records, start: Expansion, y: State, nonlinear: bool | None) -> Jacobian:
    v, h, _ = y
    x, dx = _x(lanes, v), load(lanes.x1) + 2.0 * load(lanes.x2) * v
    slope = load(lanes.slope) + start.memory
    inward = load(lanes.inward) + slope * x
    vz = -(v * h) * start.memory * x
    zz = _pump_slope(lanes, start.c, nonlinear)
    return Jacobian(
        vv=h * (inward + v * slope * dx) - load(lanes.outward) + start.q * vz,
        vh=v * inward,
        vz=vz,
        hv=-h * load(lanes.gate_slope) * dx,
        hh=-(load(lanes.gate) + load(lanes.gate_slope) * x),
        zv=start.q * zz,
        zz=zz,
    )


@inlined
def _exp_of_minus(c: Real) -> Real:
    """exp(-c) within 1e-13 for c >= 0, as exp(-c/128)^128. A library call would not run in lanes."""
    x = minimum(c, 100.0) * (-1 / 128)
    square = x * x
    tail = (1 / 24 + x * (1 / 120)) + square * (1 / 720)
    y = (1.0 + x) + square * ((0.5 + x * (1 / 6)) + square * tail)
    for _ in range(7):
        y = y * y
    return y
