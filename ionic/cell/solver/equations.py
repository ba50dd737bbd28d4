"""The three ODEs, stated once for one cell and for many.

The kinks in v cut the voltage axis into regions. Within one, with x = s(v) - s0,

    dv/dt = v (h (inward + (slope + memory exp(-c)) x) - outward) + stimulus
    dh/dt = opening - h (gate + gate_slope x)
    dc/dt = charging max(dv/dt, 0) - pump c^pump_power

A step never changes formula. In it dc/dt = q dv/dt - ..., with q = charging while v rises in the window and
else 0. An implicit step carries z = (change of c) - q v in place of c. That takes dv/dt out of the third
equation, and each upstroke brings in exactly epsilon.
"""

from collections.abc import Callable
from typing import NamedTuple

from ionic.base.arrays import Real, Records
from ionic.cell.solver.kinks import bounds_of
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
        self._lanes, self.linear_pump = lanes, linear_pump
        v, h, self._c = lanes.v, lanes.h, lanes.c
        self.memory = (lanes.memory * _exp_of_minus(self._c)) * dt
        self._slope_alone = lanes.slope * dt
        self.slope = self._slope_alone + self.memory
        self.inward, self.outward = lanes.inward * dt, lanes.outward * dt
        self.gate, self._gate_slope = lanes.gate * dt, lanes.gate_slope * dt
        self._stimulus, self._opening, self.pump = lanes.stimulus * dt, lanes.opening * dt, lanes.pump * dt

        self.x, self.dx = self._x(v), self._dx(v)
        self.conductance, self._closing = self.inward + self.slope * self.x, self._closing_at(self.x)
        dv = self.dv(v, h, self.memory)
        self.bounds = bounds_of(lanes, dv)
        self.q = self.bounds.q
        self.first_power = self.power(self._c)
        self.start: State = v, h, -self.q * v
        self.first_rates: State = dv, self._opening - h * self._closing, -self.pump * self.first_power

    def jacobian(self) -> Jacobian:
        """The derivatives of the rates at the start."""
        v, h, _ = self.start
        vz, zz = -((v * h) * self.x) * self.memory, -self.pump
        if not self.linear_pump:
            power = self._lanes.pump_power
            zz = zz * power * maximum(self._c, 1e-12) ** (power - 1.0)
            # Below power 1 the slope at c = 0 is infinite. It would keep the charge out, and hide that error.
            zz = where(self.q > 0.0, maximum(zz, -1.0), zz)
        vv = h * (self.conductance + (v * self.dx) * self.slope) - self.outward + self.q * vz
        hv = -(h * self.dx) * self._gate_slope
        return Jacobian(vv, v * self.conductance, vz, hv, -self._closing, self.q * zz, zz)

    def rates(self, y: State, plus: Callable[[Real, int], Real]) -> State:
        """The rates at `y`. To the term of rate i that is constant, plus(term, i) may add others."""
        v, h, z = y
        x, dc, g = self._x(v), z + self.q * v, self.memory
        # The step control keeps `dc` small enough for a cubic exp(-dc).
        slope = (dc * dc) * (g * 0.5 - (g * (1 / 6)) * dc) + (self.slope - g * dc)
        dv = ((v * h) * x) * slope + (v * (h * self.inward - self.outward) + plus(self._stimulus, 0))
        dh = plus(self._opening, 1) - h * self._closing_at(x)
        if self.linear_pump:
            return dv, dh, plus(self.first_rates[2], 2) - self.pump * dc
        return dv, dh, plus(-self.pump * self.power(self._c + dc), 2)

    def dv(self, v: Real, h: Real, memory: Real) -> Real:
        """dv/dt where the `memory`, with its factor exp(-c), is known."""
        conductance = self.inward + (self._slope_alone + memory) * self._x(v)
        return v * (h * conductance - self.outward) + self._stimulus

    def growth(self, v: Real, h: Real) -> Real:
        """d(dv/dt)/dv, with c as it was at the start but for the charge that v itself brings in."""
        x = self._x(v)
        return (
            h * (self.inward + self.slope * (x + v * self._dx(v)) - (self.q * self.memory) * (v * x))
            - self.outward
        )

    def power(self, c: Real) -> Real:
        """What the pump's rate is proportional to."""
        return c if self.linear_pump else maximum(c, 0.0) ** self._lanes.pump_power

    def _closing_at(self, x: Real) -> Real:
        return self.gate + self._gate_slope * x

    def _dx(self, v: Real) -> Real:
        return self._lanes.x1 + (v + v) * self._lanes.x2

    def _x(self, v: Real) -> Real:
        return self._lanes.x0 + v * (self._lanes.x1 + v * self._lanes.x2)


def _exp_of_minus(c: Real) -> Real:
    """exp(-c) within 1e-13 for c >= 0, as exp(-c/128)^128. A library call would not run in lanes."""
    x = minimum(c, 100.0) * (-1 / 128)
    square = x * x
    tail = (1 / 24 + x * (1 / 120)) + square * (1 / 720)
    y = (1.0 + x) + square * ((0.5 + x * (1 / 6)) + square * tail)
    for _ in range(7):
        y = y * y
    return y
