"""One step of Rodas5P, and the polynomial that interpolates it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ionic.base.arrays import Real
from ionic.cell.solver.equations import Equations, Jacobian, State
from ionic.numerics.dense import weighted_sum
from ionic.numerics.tableau import GAMMA, A, C, H

_AT_END = tuple(sum(column) for column in zip(*H, strict=True))


class Step(NamedTuple):
    """A step that has been tried. States are (v, h, z), and rates are for the step's whole length."""

    dt: Real
    equations: Equations
    # The eight k_i of v, of h and of z. The last estimates the error, and the one before it more crudely.
    stages: list[tuple[Real, ...]]
    end: State
    growth: Real  # d(dv/dt)/dv at the start


class Factors(NamedTuple):
    """I/GAMMA - J, factorised. h and z couple only to v, so each is eliminated in one line."""

    v_from_v: Real
    v_from_h: Real
    v_from_z: Real
    h_from_h: Real
    h_from_v: Real
    z_from_z: Real
    z_from_v: Real


def _factorise(J: Jacobian) -> Factors:
    """No division waits for another."""
    v, h, z = 1 / GAMMA - J.vv, 1 / GAMMA - J.hh, 1 / GAMMA - J.zz
    hh, zz, vh, vz = 1.0 / h, 1.0 / z, J.vh * z, J.vz * h
    inverse = 1.0 / (v * (h * z) - (vh * J.hv + vz * J.zv))
    return Factors((h * z) * inverse, vh * inverse, vz * inverse, hh, J.hv * hh, zz, J.zv * zz)


def _solve(W: Factors, right: State) -> State:
    v = W.v_from_v * right[0] + (W.v_from_h * right[1] + W.v_from_z * right[2])
    return v, W.h_from_v * v + W.h_from_h * right[1], W.z_from_v * v + W.z_from_z * right[2]


def take_step(equations: Equations, dt: Real) -> Step:
    jacobian = equations.jacobian()
    W = _factorise(jacobian)
    k: list[tuple[Real, ...]] = [(own,) for own in _solve(W, equations.first_rates)]
    start = equations.start
    point: Any = start
    for n in range(1, len(A)):
        if A[n] == (*A[n - 1], 1.0):  # the last stages each correct the one before
            point = [y + own[-1] for y, own in zip(point, k, strict=True)]
        else:
            point = [_plus(y, A[n], own) for y, own in zip(start, k, strict=True)]
        right = equations.rates(point, lambda term, i, n=n, k=k: _plus(term, C[n], k[i]))  # type: ignore[misc]
        k = [(*own, new) for own, new in zip(k, _solve(W, right), strict=True)]
    v, h, z = (y + own[-1] for y, own in zip(point, k, strict=True))
    return Step(dt, equations, k, (v, h, z), jacobian.vv)


def end_slopes(step: Step) -> tuple[Real, Real]:
    """The slopes of v's dense output at the start and at the end."""
    chord, k = step.end[0] - step.equations.start[0], step.stages[0]
    return chord + weighted_sum(H[0], k), chord - weighted_sum(_AT_END, k)


def interpolated(step: Step, x: Real) -> list[Real]:
    """The dense output of h and z at `x`. They share the weights of the stages there."""
    weights = tuple(a + x * (b + x * c) for a, b, c in zip(*H, strict=True))
    return [
        start + x * ((end - start) + (1.0 - x) * weighted_sum(weights, k))
        for start, end, k in zip(step.equations.start[1:], step.end[1:], step.stages[1:], strict=True)
    ]


def _plus(total: Real, weights: Sequence[float], values: Sequence[Real]) -> Real:
    for weight, value in zip(weights, values, strict=True):
        total = weight * value + total
    return total
