"""The integrator's building blocks, each against something that does not depend on it."""

import ctypes

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyder, polyval
from scipy.integrate import solve_ivp

from asymptotics import default_cell
from ionic.cell.solver.driver import integrate
from ionic.cell.solver.equations import Equations, _exp_of_minus
from ionic.cell.solver.lanes import WIDTH
from ionic.cell.solver.regions import COEFFICIENTS, MAX_REGIONS, REGION, divide_into_regions
from ionic.cell.solver.taylor import ORDER, expand
from ionic.core.batch import empty_batch
from ionic.core.parameters import to_records
from ionic.numerics import simd
from ionic.numerics.machine_code import addresses, assembled
from ionic.numerics.tableau import GAMMA, A, C, H
from tests import plain_ode
from tests.random_cells import random_cell

CELL = default_cell()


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


@pytest.mark.parametrize("pump_power", [1, 1.7])
@pytest.mark.parametrize(("v", "stimulus"), [(0.05, 0.25), (0.35, 0), (0.7, 0), (0.93, 0)])
def test_the_series_has_its_order_in_every_region(v, stimulus, pump_power):
    cell = CELL.replace(tau_in=1, tau_fclose=2, tau_open=3, tau_pump=4, epsilon=0.3, pump_power=pump_power)
    regions = np.zeros(MAX_REGIONS, REGION).view(np.recarray)
    divide_into_regions(to_records(cell)[0], regions)
    region, start = next(own for own in regions if own.high > v), (v, 0.9, 0.6)
    fields = dict(zip("vhc", start, strict=True)) | {name: region[name] for name in COEFFICIENTS}
    fields |= {"inward": cell.kappa / 4, "outward": 1 / 3, "stimulus": stimulus, "charging": 1.5}
    fields |= {"pump": 1 / 4, "pump_power": pump_power}
    terms = [f"{name}{n}" for name in "vhc" for n in range(ORDER + 1)]

    def compute(lanes):
        series = expand(lanes, Equations(lanes, 1.0, linear_pump=pump_power == 1))
        for name, term in zip(terms, [*series.v, *series.h, *series.c], strict=True):
            setattr(lanes, name, term)
        return lanes.v > 0

    found = in_lanes(compute, 1, 1, **{name: [x] for name, x in (fields | dict.fromkeys(terms, 0)).items()})
    series = np.reshape(found[-len(terms) :], (3, -1))

    def defect(t):
        there, slopes = polyval(t, series.T), polyval(t, polyder(series.T))
        return np.linalg.norm(slopes - plain_ode.rates(cell, *there, stimulus, v))

    assert np.log2(defect(0.2) / defect(0.1)) > ORDER - 0.3


def steps_of(cells, bcls, width):
    """The explicit and the implicit steps that 20 beats of these cells take."""
    records = to_records(*cells)
    batch = empty_batch(len(cells), 20, 3)
    batch.states[:, 0] = (0, 0.8, 0.8)
    return integrate(records, np.outer(bcls, np.ones(20)), 1e-3, batch, width)


def test_each_kind_of_step_takes_its_part_however_stiff_the_cell():
    mild, stiff = (steps_of([CELL.scaled(delta)], [1000], 1) for delta in (1, 1e-5))
    assert mild.min() > mild.sum() / 3
    assert (stiff < 2 * mild).all()


def test_the_lanes_stay_full_when_cells_differ():
    random = np.random.default_rng(4)
    cells, bcls = [random_cell(random) for _ in range(128)], random.uniform(300, 2000, 128)
    assert WIDTH * steps_of(cells, bcls, WIDTH).sum() < 1.2 * steps_of(cells, bcls, 1).sum()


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
