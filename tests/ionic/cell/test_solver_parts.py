"""The integrator's building blocks, each against something that does not depend on it."""

import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from ionic.cell.solver.equations import _exp_of_minus
from ionic.numerics import simd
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


def test_the_exponential_is_as_close_as_it_says():
    compiled = numba.njit(lambda c: _exp_of_minus(c))
    c = np.r_[np.linspace(0, 120, 2401), 1e300]
    assert [compiled(x) for x in c] == pytest.approx(np.exp(-c), abs=1e-13, rel=0)


def test_vectors_compute_what_numpy_does_in_each_lane():
    @numba.njit
    def compute(memory):
        lanes = memory[0]
        a, b = simd.load(lanes.a), simd.load(lanes.b)
        chosen = (a < b) & ~(abs(a) >= 2.0)
        simd.store(lanes.a, simd.where(chosen, 1.0 - a * b, simd.maximum(a / b, -a)))
        simd.store(lanes.b, simd.rough_log2(b))
        return simd.bits(chosen)

    a, b = np.array([1, -3, np.nan, 0.5, 7, -1, 0, 1.9]), np.geomspace(1e-3, 1e4, 8)
    memory = np.array([(a, b)], dtype=[("a", float, 8), ("b", float, 8)])
    chosen = (a < b) & (abs(a) < 2)
    assert compute(memory) == chosen @ 2 ** np.arange(8)
    np.testing.assert_allclose(memory["a"][0], np.where(chosen, 1 - a * b, np.maximum(a / b, -a)), 1e-15)
    assert memory["b"][0] == pytest.approx(np.log2(b), abs=0.09)
