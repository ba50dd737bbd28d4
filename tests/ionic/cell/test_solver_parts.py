"""The integrator's building blocks, each against something that does not depend on it."""

import ctypes

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ionic.cell.solver.equations import _exp_of_minus
from ionic.numerics import simd
from ionic.numerics.machine_code import addresses, assembled
from ionic.numerics.tableau import GAMMA, A, C, H


def lower_triangle(rows):
    return np.array([[*row, *[0.0] * (8 - len(row))] for row in rows])


def rosenbrock_step(f, jacobian, y, dt):
    """The tableau applied with dense linear algebra: the new state, the embedded one, and the midpoint."""
    k = np.zeros((8, len(y)))
    matrix = np.eye(len(y)) / (GAMMA * dt) - jacobian(y)
    for i, (a, c) in enumerate(zip(lower_triangle(A), lower_triangle(C), strict=True)):
        point = y + a @ k
        k[i] = np.linalg.solve(matrix, f(point) + c @ k / dt)
    new = point + k[7]
    d = np.array(H) @ k
    return new, point, (y + new + (d[0] + (d[1] + d[2] / 2) / 2) / 2) / 2


def test_the_tableau_meets_the_order_conditions_for_quadrature():
    gamma = np.linalg.inv(np.eye(8) / GAMMA - lower_triangle(C))
    nodes = (lower_triangle(A) @ gamma).sum(axis=1)
    weights = np.array([*A[7], 1.0]) @ gamma
    assert [weights @ nodes**p for p in (0, 2, 3, 4)] == pytest.approx([1, 1 / 3, 1 / 4, 1 / 5], abs=1e-12)
    assert weights @ (nodes + gamma.sum(axis=1)) == pytest.approx(1 / 2, abs=1e-12)


def test_the_local_errors_have_orders_six_five_and_five():
    def f(y):
        return np.array([y[1], (1 - y[0] ** 2) * y[1] - y[0]])

    def jacobian(y):
        return np.array([[0, 1], [-2 * y[0] * y[1] - 1, 1 - y[0] ** 2]])

    start = np.array([1.5, -0.7])

    def errors(dt):
        exact = solve_ivp(lambda _, y: f(y), (0, dt), start, "DOP853", [dt / 2, dt], rtol=1e-13, atol=1e-15).y
        return np.linalg.norm(rosenbrock_step(f, jacobian, start, dt) - exact.T[[1, 1, 0]], axis=1)

    assert np.log2(errors(0.04) / errors(0.02)) == pytest.approx([6, 5, 5], abs=0.3)


def test_an_infinitely_stiff_mode_is_damped_in_one_step():
    new, *_ = rosenbrock_step(lambda y: -1e12 * y, lambda _: np.array([[-1e12]]), np.ones(1), 1.0)
    assert abs(new[0]) < 1e-9


def in_lanes(function, registers, each, **fields):
    """The bits that `function` returns, and the fields afterwards."""
    memory = np.array(list(fields.values()), float)
    offsets = [row * memory.strides[0] for row in range(len(fields))]
    record = np.dtype({"names": list(fields), "formats": [float] * len(fields), "offsets": offsets})
    (address,) = addresses(assembled(simd.traced(function, record, registers, each)), ["traced"])
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(address)(memory.ctypes.data), *memory


def test_the_exponential_is_as_close_as_it_says():
    def compute(lanes):
        lanes.c = _exp_of_minus(lanes.c)
        return lanes.c > 0

    c = np.r_[np.geomspace(1e-3, 120, 62), 0, 1e300]
    assert in_lanes(compute, 16, 4, c=c)[1] == pytest.approx(np.exp(-c), abs=1e-13, rel=0)


@pytest.mark.parametrize(("registers", "each"), [(8, 1), (2, 4), (1, 8)])
def test_lanes_compute_what_numpy_does(registers, each):
    def compute(lanes):
        a, b = lanes.a, lanes.b
        chosen = (a < b) & ~(abs(a) >= 2.0)
        lanes.a, lanes.b = simd.where(chosen, 1.0 - a * b, simd.maximum(a / b, -a)), simd.rough_log2(b)
        return chosen

    a, b = np.array([1, -3, np.nan, 0.5, 7, -1, 0, 1.9]), np.geomspace(1e-3, 1e4, 8)
    chosen = (a < b) & (abs(a) < 2)
    bits, new_a, new_b = in_lanes(compute, registers, each, a=a, b=b)
    assert bits == chosen @ 2 ** np.arange(8)
    np.testing.assert_allclose(new_a, np.where(chosen, 1 - a * b, np.maximum(a / b, -a)), 1e-15)
    assert new_b == pytest.approx(np.log2(b), abs=0.09)


@pytest.mark.parametrize(("a", "expected"), [([1, 2, 3, 40], [0, 1, 2, 39]), ([1, 2, 3, 4], [-1] * 4)])
def test_lanes_branch_and_loop_together(a, expected):
    def count_down(going, left, count):
        return left > 2.0, left - 1.0, simd.where(going, count + 1.0, count)

    def compute(lanes):
        (lanes.a,) = simd.if_any(
            lanes.a > 9.0, lambda: simd.while_any(count_down, lanes.a > 1.0, lanes.a, 0.0)[2:], [-1.0]
        )
        return lanes.a > 0

    assert list(in_lanes(compute, 2, 2, a=a)[1]) == expected
