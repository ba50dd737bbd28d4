"""The three ODEs, stated once for one cell and for many.

The kinks in v cut the voltage axis into regions. Within one, with x = s(v) - s0,

    dv/dt = v (h (inward + (slope + memory exp(-c)) x) - outward) + stimulus
    dh/dt = opening - h (gate + gate_slope x)
    dc/dt = charging max(dv/dt, 0) - pump c^pump_power

A step never changes formula. It carries z = (change of c) - q v in place of c, with q = charging while v
rises and 0 while it falls. That takes dv/dt out of the third equation, and each upstroke brings in exactly
epsilon.
"""

from collections.abc import Callable
from typing import NamedTuple

from ionic.base.arrays import Real, Records
from ionic.numerics.simd import maximum, minimum, where

State = tuple[Real, Real, Real]


class Jacobian(NamedTuple):
    """The entries that are not zero. `vh` is d(dv/dt)/dh, and so on."""

    vv: Real
    vh: Real
    vz: Real
    hv: Real
    hh: Real
    zv: Real
    zz: Real


class Equations:
    """The equations of (v, h, z) for one step, with time in units of its length `dt`."""

    def __init__(self, lanes: Records, dt: Real, linear_pump: bool) -> None:
        self._lanes, self._linear_pump = lanes, linear_pump
        v, h, self.c = lanes.v, lanes.h, lanes.c
        self._memory = (lanes.memory * _exp_of_minus(self.c)) * dt
        self._slope = lanes.slope * dt + self._memory
        self._inward, self._outward = lanes.inward * dt, lanes.outward * dt
        self._gate, self._gate_slope = lanes.gate * dt, lanes.gate_slope * dt
        self._stimulus, self._opening, self._pump = lanes.stimulus * dt, lanes.opening * dt, lanes.pump * dt

        x, dx = self._x(v), self._dx(v)
        inward, gate = self._inward + self._slope * x, self._gate + self._gate_slope * x
        dv = v * (h * inward - self._outward) + self._stimulus
        self.q = where(dv > 0.0, lanes.charging, 0.0)
        self.start: State = v, h, -self.q * v
        self.first_rates: State = dv, self._opening - h * gate, -self._pump * self._power(self.c)

        vz, zz = -((v * h) * x) * self._memory, -self._pump
        if not linear_pump:
            zz = zz * lanes.pump_power * maximum(self.c, 1e-12) ** (lanes.pump_power - 1.0)
        vv = h * (inward + (v * dx) * self._slope) - self._outward + self.q * vz
        self.jacobian = Jacobian(vv, v * inward, vz, -(h * dx) * self._gate_slope, -gate, self.q * zz, zz)

    def rates(self, y: State, plus: Callable[[Real, int], Real]) -> State:
        """The rates at `y`. To the term of rate i that is constant, plus(term, i) may add others."""
        v, h, z = y
        x, dc, g = self._x(v), z + self.q * v, self._memory
        # The step control keeps `dc` small enough for a cubic exp(-dc).
        slope = (dc * dc) * (g * 0.5 - (g * (1 / 6)) * dc) + (self._slope - g * dc)
        dv = ((v * h) * x) * slope + (v * (h * self._inward - self._outward) + plus(self._stimulus, 0))
        dh = plus(self._opening, 1) - h * (self._gate + self._gate_slope * x)
        if self._linear_pump:
            return dv, dh, plus(self.first_rates[2], 2) - self._pump * dc
        return dv, dh, plus(-self._pump * self._power(self.c + dc), 2)

    def growth(self, y: State) -> Real:
        """d(dv/dt)/dv at `y`, but for the change of c."""
        v, h, _ = y
        return h * (self._inward + self._slope * (self._x(v) + v * self._dx(v))) - self._outward

    def _dx(self, v: Real) -> Real:
        return self._lanes.x1 + (v + v) * self._lanes.x2

    def _x(self, v: Real) -> Real:
        return self._lanes.x0 + v * (self._lanes.x1 + v * self._lanes.x2)

    def _power(self, c: Real) -> Real:
        return c if self._linear_pump else maximum(c, 0.0) ** self._lanes.pump_power


def _exp_of_minus(c: Real) -> Real:
    """exp(-c) within 1e-13 for c >= 0, as exp(-c/128)^128. A library call would not run in lanes."""
    x = minimum(c, 100.0) * (-1 / 128)
    square = x * x
    tail = (1 / 24 + x * (1 / 120)) + square * (1 / 720)
    y = (1.0 + x) + square * ((0.5 + x * (1 / 6)) + square * tail)
    for _ in range(7):
        y = y * y
    return y
