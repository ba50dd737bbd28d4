"""The residuals of a map on the observations, and their derivatives."""

import functools
import math
from collections.abc import Mapping
from types import SimpleNamespace

import numpy as np
from scipy.linalg.lapack import dgeqrt

from ionic.base.arrays import Floats
from mapping.fitting.forms import Form
from mapping.fitting.observations import NO_RUN, Observations
from mapping.fitting.recursions import Curve, Paced, accumulate, pace

# A parameter may leave its usual range by this factor.
_ROOM = 1e4
# A run's starting memory, over its steady value. Rest is 0, which should not lie on an edge.
_START_LIMITS = (-0.1, 50.0)
_STEP = 1e-7  # of finite differences
_BLOCK = 4  # columns, in LAPACK's QR


class Problem:
    """The unknowns x are the logarithms of the parameters `names`, then each run's starting memory.

    An APD that was measured too long makes the next DI look too short by as much. Each beat is therefore
    predicted from its DI plus `feedback` times the last residual: at 1 the map is paced on its own, as the
    cell was, and at 0 it takes every DI as measured. The DI of a steady point follows its own residual.
    """

    def __init__(
        self, form: Form, rows: Observations, fixed: Mapping[str, float], feedback: Floats | float = 0.0
    ) -> None:
        self.form, self.rows, self.fixed = form, rows, fixed
        self.names = [name for name in form.usual if name not in fixed]
        self.starts = rows.runs if form.decay else 0
        self._fitted = fitted = rows.fitted
        self.apd, self.di = rows.apd[fitted], rows.di[fitted]
        self._cycle, self.run = rows.cycle[fitted], rows.run[fitted]
        self._steady = rows.first[fitted].astype(float)
        self._feedback = feedback * (np.r_[False, fitted[:-1]] & (rows.run != NO_RUN))[fitted]
        usual = np.log([form.usual[name] for name in self.names]).reshape(-1, 2)
        high = np.where(np.isin(self.names, form.fractions), -1e-9, usual[:, 1] + math.log(_ROOM))
        self.low = np.r_[usual[:, 0] - math.log(_ROOM), [_START_LIMITS[0]] * self.starts]
        self.high = np.r_[high, [_START_LIMITS[1]] * self.starts]
        self._memory_parts = functools.lru_cache(4)(self._build_memory)
        self._paced = functools.lru_cache(4)(self._pace)
        self._triangle = functools.lru_cache(1)(self._factor)

    def values(self, x: Floats) -> dict[str, float]:
        """Every parameter by name."""
        return {**self.fixed, **dict(zip(self.names, np.exp(x[: len(self.names)]).tolist(), strict=True))}

    def unknowns(self, values: Mapping[str, float], starts: Floats | float) -> Floats:
        logs = np.log([values[name] for name in self.names])
        return np.r_[logs, np.broadcast_to(starts, self.starts)].clip(self.low, self.high)

    def memory(self, values: Mapping[str, float], starts: Floats) -> Floats:
        """The memory at each fitted beat."""
        if not self.form.decay:
            return np.zeros(1)
        gained, inherited = self._memory_parts(values[self.form.decay])
        return gained + inherited * np.append(starts, 1.0)[self.run]

    def curve(self, values: Mapping[str, object], memory: Floats) -> Curve:
        return self.form.curve(SimpleNamespace(**values), self._cycle, memory)

    def paced(self, x: Floats) -> Paced:
        """Its numbers are NaN from where the map cannot follow the pacing."""
        return self._paced(x.tobytes())

    def triangle(self, x: Floats) -> Floats:
        """A square matrix whose columns have the inner products of the residuals and their derivatives."""
        return self._triangle(x.tobytes())

    def _pace(self, unknowns: bytes) -> Paced:
        x = np.frombuffer(unknowns)
        values = self.values(x)
        curve = self.curve(values, self.memory(values, x[len(self.names) :]))
        return pace(curve, self.apd, self.di, self._feedback, self._steady)

    def _factor(self, unknowns: bytes) -> Floats:
        x = np.frombuffer(unknowns)
        residual, di, slope = self.paced(x)
        rows = np.empty((1 + len(x), len(di)))
        rows[0] = residual
        self._differentiate(x, di, rows[1:])
        rows[1:] *= -1 / (1 + self._steady * slope)
        accumulate(-self._feedback * slope, rows[1:])
        factors = dgeqrt(min(_BLOCK, *rows.shape), rows.T, overwrite_a=True)[0][: len(rows)]
        triangle = np.zeros((len(rows), len(rows)))
        triangle[: len(factors)] = np.triu(factors)
        return np.where(np.isfinite(triangle), triangle, 0.0)

    def _differentiate(self, x: Floats, di: Floats, change: Floats) -> None:
        """Fill `change` with dAPD/dx at constant DI."""
        values, starts, decay = self.values(x), x[len(self.names) :], self.form.decay
        memory = self.memory(values, starts)
        known = self.form.derivatives(SimpleNamespace(**values), di, memory)
        apd = 0.0 if known else self.curve(values, memory).apd(di)

        def differenced(values: Mapping[str, float], memory: Floats) -> Floats:
            return (self.curve(values, memory).apd(di) - apd) / _STEP

        if decay:
            by_memory = known["memory"] if known else differenced(values, memory + _STEP)
            own_run = self.run == np.arange(self.starts)[:, None]
            np.multiply(by_memory * self._memory_parts(values[decay])[1], own_run, change[len(self.names) :])
        for index, name in enumerate(self.names):
            moved = {**values, name: values[name] * math.exp(_STEP)}
            if name == decay:
                change[index] = by_memory * (self.memory(moved, starts) - memory) / _STEP
            else:
                change[index] = known[name] if known else differenced(moved, memory)

    def _build_memory(self, tau: float) -> tuple[Floats, Floats]:
        """The memory that a sequence has gained, and what is left of a start in the steady state."""
        first, cycle = np.flatnonzero(self.rows.first), self.rows.cycle
        kept = np.exp(cycle * (-1 / tau))
        parts = np.zeros((2, len(cycle)))
        parts[0] = self.form.inflow(tau, self.rows.di, kept)
        parts[1, first] = parts[0, first] / -np.expm1(-cycle[first] / tau)
        parts[0, first] = kept[first] = 0.0
        accumulate(kept, parts)
        return parts[0][self._fitted], parts[1][self._fitted]
