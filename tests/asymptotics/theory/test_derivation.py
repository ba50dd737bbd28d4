"""The algebra of docs/derivation.md, in its order, and that the code uses the same formulas."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad, solve_ivp
from scipy.special import ai_zeros, airy
from sympy import exp, log
from sympy.polys.ring_series import rs_mul, rs_series_inversion

from asymptotics import LimitMap, cell_to_map, default_cell
from asymptotics.theory.constants import with_constants
from asymptotics.theory.conversion import h_min, h_sldn, h_star
from asymptotics.theory.fold import C1, C2, C3, C4, OMEGA, delay, fold
from asymptotics.theory.lag import lag
from asymptotics.theory.limit import capture_threshold, fast_phase, plateau_v
from ionic.cell.parameters import SHAPES
from ionic.core.beats import Flag
from ionic.core.parameters import to_records
from ionic.core.schedule import Schedule
from mapping.maps.paper import TABLE_1

tau_in, tau_out, tau_fclose, tau_sclose, tau_open, tau_pump, kappa, beta, epsilon = PARAMETERS = sp.symbols(
    "tau_in tau_out tau_fclose tau_sclose tau_open tau_pump kappa beta epsilon", positive=True
)
v, h, c, s, s0, t, D, B, J, m, mu, eta, xi, a = sp.symbols("v h c s s0 t D B J m mu eta xi a", positive=True)

# The cell. "Outer" is s < s0, and "inner" the rest.
r, g = tau_in / tau_out, exp(-c) / beta
PSI_OUTER = kappa * s / s0 / 4
PSI_INNER = (kappa + (1 - kappa + g) * (s - s0) / (1 - s0)) / 4
K = 1 / tau_fclose - 1 / tau_sclose
CLOSING = 1 / tau_fclose - K * s / s0

# What the page derives.
H_SLDN = 4 * r / kappa
H_STAR = H_SLDN * (1 - tau_fclose / tau_sclose)
H_MIN = 4 * r / (1 + g)
T_FAST = tau_fclose * log((h - H_STAR) / (H_SLDN - H_STAR))
T_SLOW = tau_sclose * log(H_SLDN / H_MIN)
ALPHA = 1 / (1 - H_STAR)
A_MAX = (T_FAST + T_SLOW).subs({h: 1, c: 0})
G = A_MAX + tau_fclose * log(1 - ALPHA * exp(-D / tau_open))
PHI = tau_sclose * log((exp(-c) + beta) / (1 + beta))
M = (1 - kappa + g) / ((1 - s0) * (1 + g))
RHO = 1 / tau_sclose - g / (1 + g) * c / tau_pump

CELL = default_cell()
RECORD = to_records(CELL)[0]


def vanishes(expression):
    return sp.simplify(expression) == 0


def value(expression, **point):
    """For the default cell."""
    known = CELL.as_dict() | {"s0": 0.36} | point
    return float(expression.subs({symbol: known[symbol.name] for symbol in expression.free_symbols}))


def test_the_nullcline_has_its_knee_at_h_sldn_and_its_fold_at_h_min():
    assert vanishes((r / PSI_OUTER).subs(s, s0) - H_SLDN)
    assert vanishes((r / PSI_INNER).subs(s, s0) - H_SLDN)
    assert vanishes((r / PSI_INNER).subs(s, 1) - H_MIN)
    assert vanishes(h * PSI_INNER / r - h / H_MIN * (1 - M * (1 - s)))


def test_the_gate_relaxes_to_h_star_on_the_nullcline():
    rate = (-h * CLOSING).subs(s, sp.solve(h * PSI_OUTER - r, s)[0])
    assert vanishes(rate + (h - H_STAR) / tau_fclose)
    assert vanishes(T_FAST.diff(h) * rate + 1) and T_FAST.subs(h, H_SLDN) == 0


def test_the_two_further_limits_give_G_and_Phi():
    difference = (T_FAST + T_SLOW).subs(h, 1 - exp(-D / tau_open)) - G - PHI
    assert vanishes(difference.diff(D)) and vanishes(difference.diff(c))
    assert vanishes(difference.subs(c, 0).subs(exp(-D / tau_open), 0))


def test_the_inverse_relations():
    slow = (1 - 1 / ALPHA) / (1 - tau_fclose / tau_sclose)
    assert vanishes(slow - H_SLDN)
    assert vanishes((1 + 1 / beta) * exp(sp.expand((T_FAST.subs(h, 1) - A_MAX) / tau_sclose)) - kappa)


def test_the_code_uses_these_formulas():
    symbols = SimpleNamespace(**{symbol.name: symbol for symbol in PARAMETERS})
    assert vanishes(h_sldn(symbols) - H_SLDN) and vanishes(h_star(symbols) - H_STAR)
    paper = cell_to_map(CELL)
    assert (paper.alpha, paper.a_max) == pytest.approx((value(ALPHA), value(A_MAX)), rel=1e-12)
    assert (paper.G(200), paper.Phi(0.8)) == pytest.approx((value(G, D=200), value(PHI, c=0.8)), rel=1e-12)
    assert h_min(CELL, 0.8) == pytest.approx(value(H_MIN, c=0.8), rel=1e-12)
    assert fast_phase(CELL, 0.7) == pytest.approx(value(T_FAST, h=0.7), rel=1e-12)
    assert fold(RECORD, 0.8) == pytest.approx((value(M, c=0.8), value(RHO, c=0.8)), rel=1e-12)
    for gate, psi in ((0.7, PSI_OUTER), (0.1, PSI_INNER)):
        top = plateau_v(RECORD, gate, 0.8)
        assert value(r / psi, s=4 * top * (1 - top), c=0.8) == pytest.approx(gate, rel=1e-12)


def test_the_bound_on_the_di():
    end, needed = sp.symbols("h_end h_needed", positive=True)
    bound = tau_open * log((1 - end) / (1 - needed))
    assert vanishes(1 - (1 - end) * exp(-bound / tau_open) - needed)

    model = LimitMap(CELL.replace(epsilon=0, tau_pump=1e15))
    di = value(bound, h_end=h_min(CELL, 0.8), h_needed=capture_threshold(model.records()[0], 0.8))
    apd = model.pace(Schedule([2000]), (0, 1, 0.8)).apd[0]
    flags = [model.pace(Schedule([apd + di + change, 2000]), (0, 1, 0.8)).flag[1] for change in (-1e-6, 1e-6)]
    assert flags == [Flag.SKIPPED, Flag.BEAT]
    assert (di, 300 * math.log(TABLE_1.alpha)) == pytest.approx((6.3, 48.1), abs=0.05)


def test_the_gate_obeys_a_linear_equation_off_the_nullcline_too():
    dv = h * v * PSI_OUTER / tau_in - v / tau_out + J
    assert vanishes(-h * CLOSING + (h - H_STAR) / tau_fclose - H_SLDN * K * tau_out * (dv - J) / v)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_lag_is_the_integral_of_that_equations_forcing(shape):
    # Along the nullcline the weight exp(t/tau_fclose) is (h - h*) at the start over (h - h*) now.
    weight = 1 / (H_SLDN * s0 / s - H_STAR)
    assert vanishes(H_STAR * weight - (1 / (1 - H_STAR / H_SLDN * s / s0) - 1))
    assert vanishes(tau_fclose * H_SLDN * K - H_STAR)

    bump = 4 * v * (1 - v) if shape == "parabola" else 2 * (1 - v)
    along = (weight / v).subs({s: bump, s0: bump.subs(v, CELL.v_sldn)})
    record = with_constants(CELL.replace(shape=shape).scaled(1e-9))
    top, star = plateau_v(record, 0.7, 0), value(H_STAR)
    glide = quad(lambda x: value(along, v=x), CELL.v_sldn, top)[0]
    expected = CELL.tau_out * star * (math.log(top / CELL.v_sldn) / (0.7 - star) - glide)
    assert lag(record, CELL.v_sldn, 0.7)[0] == pytest.approx(expected * 1e-9, rel=1e-8, abs=0)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("changes", [{}, {"v_sldn": 0.8}, {"tau_fclose": 300}, {"tau_fclose": 900}])
@pytest.mark.parametrize("h", [0.2, 0.9])
def test_the_second_order_of_the_lag_has_its_integral_to_within_its_estimate(shape, changes, h):
    cell = with_constants(CELL.replace(shape=shape, **changes))
    a, start = cell.h_star / cell.h_sldn, cell.h_sldn / h

    def relaxation(x):
        top = plateau_v(cell, cell.h_sldn / x, 0)
        return x * cell.s0 / (top * (2 if shape == "tent" else 8 * top - 4))

    glide, trail = (quad(lambda x, n=n: a / (1 - a * x) * relaxation(x) ** n, start, 1)[0] for n in (1, 2))
    gained, dropped = lag(cell, plateau_v(cell, h, 0), h)  # from the nullcline there is no jump
    expected = cell.tau_out * (cell.fast * (a * relaxation(1) ** 2 / 2 - trail) - glide)
    assert abs(gained - expected) < min(dropped, 0.03 * cell.tau_out * cell.fast * abs(trail))


def test_rho_is_the_rate_at_which_h_over_h_min_sinks():
    ratio = log(h / H_MIN)
    assert vanishes(ratio.diff(h) * (-h / tau_sclose) + ratio.diff(c) * (-c / tau_pump) + RHO)


def test_the_fold_scales_to_a_riccati_equation_that_airys_function_solves():
    X, Y = sp.symbols("X Y")
    x, y = mu * X, m * mu**2 * Y
    slope = (1 + x) * (exp(-y) * (1 - m * x**2) - 1) / (m**2 * mu**3) * m * mu  # dX/dY, with eta = m^2 mu^3
    expected = -(1 + mu * X) * (Y + X**2 - m * mu**2 * (Y**2 / 2 + Y * X**2))
    assert vanishes(sp.series(slope - expected, mu, 0, 3).removeO())
    solution = sp.airyai(-Y).diff(Y) / sp.airyai(-Y)
    assert vanishes(solution.diff(Y) + Y + solution**2)
    assert -ai_zeros(1)[0][0] == pytest.approx(OMEGA, rel=1e-14)


def test_the_constants_of_the_fold_come_from_its_reduced_problem():
    """Y(Z) order by order in mu, from the attracting branch to Z = -X = infinity."""
    ring, Z, q, sharp, small, *Y = sp.ring("Z q m mu Y0:5", sp.QQ)  # q is 1/(Z^2 + Y0)

    def times(first, second):
        return rs_mul(first, second, small, 5)

    drop = sum(small ** (n + 1) * Z**n / n for n in (1, 2, 3))  # -mu ln(1 - mu Z) is taken out of Y
    whole = sum(small**n * Y[n] for n in range(5)) + drop
    y = times(whole, sharp * small**2)
    W = times(whole, 1 + y / 2 + times(y, y) / 6)
    inverse = q * rs_series_inversion(1 + q * (W - Y[0]), small, 5)
    slope = times(
        times(1 + sharp * small**2 * W, inverse) - small**2, sum((small * Z) ** n for n in range(5))
    )
    slope = slope.rem(q * Z**2 + q * Y[0] - 1)  # so that the large terms cancel exactly
    orders = [slope.coeff_wrt(small, n).as_expr() for n in range(5)]
    rates = sp.lambdify((*ring.symbols[:3], ring.symbols[4:]), orders, "math", cse=True)
    far = 1e7
    ln = math.log(far)
    for own in 0, 1, 2:
        Y = solve_ivp(
            lambda z, y, own=own: rates(z, 1 / (z * z + y[0]), own, y.tolist()),
            (-6, far),
            [-35.9, 0, 0, 0, 0],
            "DOP853",
            rtol=1e-13,
            atol=1e-11,
        ).y[:, -1]
        last = -(1 - own) * (OMEGA * far + C1 * ln + ln**2 / 2) - 5 / 6 * ln
        finite_parts = Y - [-1 / far, ln, 0, -(1 - own) * OMEGA * ln, last]
        expected = [OMEGA, C1, *(np.polyval(C[::-1], own) for C in (C2, C3, C4))]
        assert finite_parts[:2] == pytest.approx(expected[:2], abs=3e-9)
        assert finite_parts[2:4] == pytest.approx(expected[2:4], abs=5e-6)
        assert finite_parts[4] == pytest.approx(expected[4], abs=5e-4)


@pytest.mark.parametrize(("shape", "order"), [("parabola", 3.5), ("tent", 4.5)])
@pytest.mark.parametrize("load", [0, 1.5])
def test_the_series_leaves_out_only_the_order_that_it_says(shape, order, load):
    """mu^4 and mu^6, with logarithms, against the reduced problem in which m drifts and rho does not."""
    for small in 0.16, 0.06:
        cell = CELL.replace(shape=shape, v_crit=0.12, tau_pump=1e5)
        sharp, rho = fold(to_records(cell)[0], load)
        cell = cell.scaled(small**3 * sharp**2 / (rho * cell.tau_out))
        power = 2 if shape == "parabola" else 1
        drift = -value(M.diff(c), c=load, s0=1 - 0.8**power) * load / (cell.tau_pump * rho)

        def rate(depth, y, sharp=sharp, small=small, power=power, drift=drift):
            inward = np.exp(-y) * (1 - (sharp + drift * y) * abs(depth) ** power)
            return sharp**2 * small**3 / ((1 - depth) * (1 - inward))

        top = 4 * small if power == 2 else 30 * small**3
        y = [math.log(1 - sharp * top**power) + sharp * small**3 / (power * top ** (power - 1))]
        for ends in (-top, 0), (0, 1 - 2 * cell.v_crit):
            y = solve_ivp(rate, ends, y, "LSODA", rtol=1e-12, atol=1e-16).y[:, -1]
        time, dropped, _ = delay(with_constants(cell), load, math.exp(-load) / cell.beta)
        assert abs(y[0] / rho - time) < dropped < cell.tau_out * (8 * small**order + drift * small)


def test_the_thaw_is_the_first_correction_to_the_frozen_drop():
    # The gate adds mu^3 L to w, and dT/dxi = (1 + m w)/((1 - xi)(xi^2 + w)).
    L = log(xi / (1 - xi)) - 1 / xi
    slope = (L * ((1 + m * a) / ((1 - xi) * (xi**2 + a))).diff(a).subs(a, 0)).subs(m, 0.7)
    expected = quad(sp.lambdify(xi, slope), 0.4, 0.9)[0]
    deep, shallow = (with_constants(CELL.replace(v_sldn=0.99, v_crit=end)) for end in (0.05, 0.3))
    assert deep.thaw - shallow.thaw + 0.7 * (deep.thaw_by_m - shallow.thaw_by_m) == pytest.approx(
        expected, rel=1e-10
    )


def test_C1_is_also_an_integral_of_airys_function():
    def integrand(y):
        ai, slope, *_ = airy(-y)
        return slope**3 / (ai * airy(-OMEGA)[1] ** 2)

    near = quad(lambda y: integrand(y) - 1 / (OMEGA - y), OMEGA - 1, OMEGA)[0]
    assert quad(integrand, -20, OMEGA - 1)[0] + near + 0.5 == pytest.approx(C1, abs=1e-9)


def test_the_drop_from_a_frozen_gate_and_the_part_that_is_counted_twice():
    speed = (1 - xi) * (1 - (1 - m * xi**2) / (1 + m * a**2))
    shape = sp.atan(xi / a) / a + log(1 + xi**2 / a**2) / 2 - log(1 - xi)
    drop = (1 + m * a**2) / (1 + a**2) * shape / m
    assert vanishes(drop.diff(xi) * speed - 1) and drop.subs(xi, 0) == 0
    outer = -1 / xi + log(xi / (1 - xi))
    twice = sp.pi / 2 * (1 / a - (1 - m) * a) - log(a)
    for small in (1e-3, 1e-5):
        assert abs(float((m * drop - outer - twice).subs({m: 0.4, xi: 0.7, a: small}))) < 20 * small**2


def test_the_corner():
    S = sp.Symbol("S")
    before, after = 1 - S, 2 * exp(S - 1) - S - 1
    assert vanishes(before.diff(S) + S + before) and vanishes(after.diff(S) - S - after)
    assert before.subs(S, 1) == after.subs(S, 1) == 0
    speed = (1 - xi) * (1 - (1 - m * xi) / (1 + m * a))
    drop = (1 + m * a) / (1 + a) * (log(1 + xi / a) - log(1 - xi)) / m
    assert vanishes(drop.diff(xi) * speed - 1) and drop.subs(xi, 0) == 0


@pytest.mark.parametrize("shape", SHAPES)
def test_the_coded_delay_expands_to_the_printed_series(shape):
    record = with_constants(CELL.replace(shape=shape, v_crit=0.2).scaled(1e-9))
    sharpness, rho = fold(record, 1.5)
    small, depth = rho * record.tau_out / sharpness**2, 1 - 2 * record.v_crit
    series = math.log(depth / (1 - depth))
    if shape == "tent":
        series += 1 - math.log(2 * small)
    else:
        series += OMEGA / np.cbrt(small) - math.log(small) / 3 + C1 - 1 / depth
        series += np.cbrt(small) * (C2[0] + C2[1] * sharpness)
    assert delay(record, 1.5, math.exp(-1.5) / record.beta)[0] * sharpness / record.tau_out == pytest.approx(
        series, abs=1e-5
    )


def test_the_passage_over_a_flat_plateau_and_its_midpoint_rule():
    q, P, k, growth = sp.symbols("q P k growth", positive=True)
    assert vanishes(eta * q / (P / q - 1) + eta * q**2 / (q - P))  # dq/dt over d(ln v)/dt
    a = 1 + growth * (1 - P)
    b = a - (1 - P)
    middle = (a * q + b + sp.sqrt((a * q - b) ** 2 + 2 * k * b * q)) / (2 * a - k)
    drifted = 1 - (1 - P) * (1 + growth * (middle - 1))
    assert vanishes(sp.expand(2 * (middle - q) * (middle - drifted) - k * middle**2))

    # With m = 0 the equation separates, and ln q + 1/q - 1 = eta ln(v_sldn/v).
    assert vanishes((log(q) + 1 / q - 1).diff(q) * q**2 / (q - 1) - 1)
    y = delay(with_constants(CELL.replace(kappa=1, beta=math.inf)), 0.0, 0.0)[0] / CELL.tau_sclose
    fallen = CELL.tau_out / CELL.tau_sclose * math.log(CELL.v_sldn / CELL.v_crit)
    assert y + math.expm1(-y) == pytest.approx(fallen, rel=1e-4)


def test_where_the_paper_is_loose():
    printed = tau_fclose / tau_open / (exp(D / tau_open) - ALPHA)
    assert vanishes(G.diff(D) - ALPHA * printed)

    steady = epsilon / (exp(B / tau_pump) - 1)
    assert vanishes((steady + epsilon) * exp(-B / tau_pump) - steady)
    assert vanishes(sp.series(steady, B, 0, 1).removeO() - (epsilon * tau_pump / B - epsilon / 2))

    premature = G.subs(D, D + t) + PHI.subs(c, c * exp(-t / tau_pump))
    assert vanishes(premature.diff(t).subs(t, 0) - (G.diff(D) - PHI.diff(c) * c / tau_pump))

    coefficient = -PHI.diff(c).subs(c, 0) * epsilon * tau_pump
    assert vanishes(coefficient - tau_sclose * epsilon * tau_pump / (1 + beta))
    reached = [(TABLE_1.a_max - TABLE_1.orbit(bcl).apd) * bcl for bcl in (2000, 30000)]
    assert [value(coefficient), *reached] == pytest.approx([337_641, 308_491, 196_062], abs=1)
