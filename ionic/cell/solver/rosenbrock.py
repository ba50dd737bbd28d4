"""One step of Rodas5P, and the polynomial that interpolates it."""

from typing import NamedTuple

from ionic.base.arrays import Real, Records
from ionic.cell.solver.equations import Expansion, Jacobian, State, expand, jacobian, rates
from ionic.numerics.compiling import inlined
from ionic.numerics.dense import Dense, dense_output
from ionic.numerics.simd import weighted_sum
from ionic.numerics.tableau import GAMMA, A, C

# The eight k_i of v, of h and of z.
Stages = tuple[tuple[Real, ...], tuple[Real, ...], tuple[Real, ...]]


class Step(NamedTuple):
    """A step that has been tried. States are (v, h, z)."""

    dt: Real
    expansion: Expansion
    start: State
    rates: State  # at the start
    growth: Real  # d(dv/dt)/dv at the start
    stages: Stages  # the last estimates the error, and the one before it more crudely
    end: State
    voltage: Dense


class Factors(NamedTuple):
    """I/(GAMMA dt) - J, factorised. h and z couple only to v, so each is eliminated in one line."""

    v_from_v: Real
    v_from_h: Real
    v_from_z: Real
    h_from_h: Real
    h_from_v: Real
    z_from_z: Real
    z_from_v: Real


@inlined
def _factorise(J: Jacobian, per_dt: Real) -> Factors:
    shift = per_dt * (1 / GAMMA)
    hh, zz = 1.0 / (shift - J.hh), 1.0 / (shift - J.zz)
    vv = 1.0 / (shift - J.vv - J.vh * J.hv * hh - J.vz * J.zv * zz)
    return Factors(vv, J.vh * hh * vv, J.vz * zz * vv, hh, J.hv * hh, zz, J.zv * zz)


@inlined
def _solve(W: Factors, right: State) -> State:
    v = W.v_from_v * right[0] + (W.v_from_h * right[1] + W.v_from_z * right[2])
    return v, W.h_from_v * v + W.h_from_h * right[1], W.z_from_v * v + W.z_from_z * right[2]


@inlined
def take_step(lanes: Records, dt: Real, nonlinear: bool | None) -> Step:
    start, y, f = expand(lanes, nonlinear)
    J = jacobian(lanes, start, y, nonlinear)
    per_dt = 1.0 / dt
    W = _factorise(J, per_dt)
    v, h, z = _solve(W, f)
    k0 = (v,), (h,), (z,)
    k1 = _add_stage(k0, rates(lanes, start, _stage_point(y, A[1], k0), nonlinear), C[1], W, per_dt)
    k2 = _add_stage(k1, rates(lanes, start, _stage_point(y, A[2], k1), nonlinear), C[2], W, per_dt)
    k3 = _add_stage(k2, rates(lanes, start, _stage_point(y, A[3], k2), nonlinear), C[3], W, per_dt)
    k4 = _add_stage(k3, rates(lanes, start, _stage_point(y, A[4], k3), nonlinear), C[4], W, per_dt)
    # From here on each stage corrects the one before.
    y5 = _stage_point(y, A[5], k4)
    k5 = _add_stage(k4, rates(lanes, start, y5, nonlinear), C[5], W, per_dt)
    y6 = _plus_last(y5, k5)
    k6 = _add_stage(k5, rates(lanes, start, y6, nonlinear), C[6], W, per_dt)
    y7 = _plus_last(y6, k6)
    k7 = _add_stage(k6, rates(lanes, start, y7, nonlinear), C[7], W, per_dt)
    end = _plus_last(y7, k7)
    return Step(dt, start, y, f, J.vv, k7, end, dense_output(y[0], end[0], k7[0]))


@inlined
def _plus_last(y: State, k: Stages) -> State:
    return y[0] + k[0][-1], y[1] + k[1][-1], y[2] + k[2][-1]


@inlined
def _stage_point(y: State, a: tuple[float, ...], k: Stages) -> State:
    return weighted_sum(y[0], a, k[0]), weighted_sum(y[1], a, k[1]), weighted_sum(y[2], a, k[2])


@inlined
def _add_stage(k: Stages, f: State, c: tuple[float, ...], W: Factors, per_dt: Real) -> Stages:
    v, h, z = weighted_sum(None, c, k[0]), weighted_sum(None, c, k[1]), weighted_sum(None, c, k[2])
    v, h, z = _solve(W, (f[0] + per_dt * v, f[1] + per_dt * h, f[2] + per_dt * z))
    return k[0] + (v,), k[1] + (h,), k[2] + (z,)
