import math

import numpy as np
import pytest

from asymptotics import LimitMap, default_cell, dynamic, load, s1s2
from asymptotics.drawing import draw
from ionic import ODE, Schedule
from mapping import TABLE_1, ExponentialMap
from mapping.protocols.slopes import copies, measured_slopes, steady_slopes

# Table 1's map: BCL, APD, DI, G', S12 and S_dyn.
BCL, APD, DI, G_SLOPE, S12, S_DYN = np.array(
    [
        [1000, 587.7528, 412.2472, 0.0414, 0.0496, 0.3901],
        [600, 421.4761, 178.5239, 0.1800, 0.1903, 1.4624],
        [400, 280.3942, 119.6058, 0.3642, 0.3740, 4.1995],
        [300, 197.2149, 102.7851, 0.4904, 0.4979, 5.1096],
    ]
).T


def test_the_reference_slopes_in_closed_form_and_from_beats():
    for found in steady_slopes(TABLE_1, BCL), measured_slopes(copies(TABLE_1, 4), BCL):
        values = found.orbits.apd, found.orbits.di, TABLE_1.G_slope(found.orbits.di), found.s12, found.s_dyn
        np.testing.assert_allclose(values, [APD, DI, G_SLOPE, S12, S_DYN], rtol=0, atol=5.1e-5)
        np.testing.assert_allclose(found.tau, 30000, rtol=1e-5)


@pytest.mark.parametrize("seed", range(8))
def test_the_closed_forms_hold_for_other_maps_and_pumps(seed):
    random = np.random.default_rng(seed)
    names = "tau_fclose", "tau_open", "tau_pump", "epsilon", "beta", "pump_power"
    model = TABLE_1.replace(**{name: getattr(TABLE_1, name) * random.uniform(0.6, 2) for name in names})
    exact, measured = steady_slopes(model, BCL), measured_slopes(copies(model, 4), BCL)
    np.testing.assert_allclose(measured.s12, exact.s12, rtol=1e-5)
    np.testing.assert_allclose(1 / measured.s_dyn, 1 / exact.s_dyn, rtol=1e-5, atol=1e-6)


def test_the_odes_slopes_are_those_that_long_pacing_gives():
    ode = ODE(default_cell(), tolerance=1e-6)
    found = dynamic(ode, 600)["dynamic"]
    start = ode.orbit(600).state
    slow, fast = (ode.pace(Schedule.periodic(bcl, 900), start) for bcl in (602, 598))
    late, early = (ode.pace(Schedule([s2, 1000]), start) for s2 in (601, 599))
    for column, (a, b) in {"s_dyn": (slow, fast), "s12": (late, early)}.items():
        assert found[column][0] == pytest.approx((a.apd[-1] - b.apd[-1]) / (a.di[-1] - b.di[-1]), rel=2e-4)


def test_the_secant_tends_to_s12_at_second_order():
    exact = s1s2(TABLE_1, BCL)["slopes"]["s12"]
    coarse, fine = (s1s2(TABLE_1, BCL, perturbation=size)["slopes"]["s12"] - exact for size in (4, 2))
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.01)


def test_a_global_curve_follows_the_map_down_to_where_g_ends():
    result = s1s2(TABLE_1, [1000, 600])
    curves, slopes = result["curves"], result["slopes"]
    np.testing.assert_allclose(slopes["di_min"], 300 * math.log(1.174), atol=2e-3)
    c = TABLE_1.epsilon / -np.expm1(-curves["bcl"] / 30000) * np.exp(-curves["s2"] / 30000)
    np.testing.assert_allclose(curves["apd"], TABLE_1.G(curves["di"]) + TABLE_1.Phi(c), atol=1e-6)
    assert curves.rows == 80
    assert (curves["s2"] == curves["bcl"]).sum() == 2
    np.testing.assert_allclose(curves["s2"][[39, 79]], slopes["s2_min"], atol=2e-3)


@pytest.mark.parametrize(
    "model", [ODE(default_cell(), tolerance=1e-7), LimitMap(default_cell())], ids=["ode", "limit"]
)
def test_capture_is_lost_at_the_refractory_limit(model):
    limit, state = s1s2(model, 600)["slopes"]["s2_min"][0], model.orbit(600).state
    captured = [model.pace(Schedule([limit + change, 1000]), state).captured[1] for change in (0.002, -0.002)]
    assert captured == [True, False]


def test_a_map_without_memory_has_one_curve():
    model = ExponentialMap(k1=300, k2=200, tau=80)
    table, curves = dynamic(model, [600, 400, 300])["dynamic"], s1s2(model, [600, 300])["curves"]
    np.testing.assert_allclose(
        [table["s_dyn"], table["s12"]], [2.5 * np.exp(-table["di"] / 80)] * 2, rtol=1e-5
    )
    np.testing.assert_allclose(curves["apd"], 300 - 200 * np.exp(-curves["di"] / 80))
    assert np.isnan(table["tau"]).all()


def test_an_s2_that_does_not_capture_gives_no_point(cli):
    outcome = cli("s1s2", "--model", "paper", "--s1", 1000, "--s2", "900,640,630,300", "--csv")
    assert outcome.column("s2") == [900, 640]
    assert "2 of 4 S2s did not capture" in outcome.err


def test_the_commands_print_the_reference_slopes(cli):
    arguments = "--model", "paper", "--bcl", "1000,600,400,300", "--csv"
    assert cli("dynamic", *arguments).column("s_dyn") == pytest.approx(S_DYN, abs=1e-4)
    assert cli("s1s2", "--slopes", *arguments).column("s12") == pytest.approx(S12, abs=1e-4)


def test_the_default_curve_ends_with_the_orbit_but_a_given_bcl_keeps_its_row(cli):
    assert cli("dynamic", "--model", "exponential", "--csv").column("bcl")[-1] == 575
    outcome = cli("dynamic", "--model", "exponential", "--bcl", "600,500", "--csv")
    assert [row["status"] for row in outcome.rows] == ["ok", "no_orbit"]
    assert "no 1:1 orbit" in outcome.err


@pytest.mark.parametrize("command", ["dynamic", "s1s2"])
@pytest.mark.parametrize("more", [[], ["--set", "v_stim=0"]], ids=["beating", "silent"])
def test_overlaid_models_are_stored_and_drawn(cli, command, more):
    assert cli(command, "--model", "limit,fox", "--bcl", "1000,500", "--out", "r.h5", *more).code == 0
    (figure,) = draw(load("r.h5")).values()
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["limit map", "Fox map"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["dynamic", "--bcl", "-5"], ["bcl must be positive"]),
        (["dynamic", "--bcl", "0.5"], ["shorter than the pulse"]),
        (["dynamic", "--model", "foxx"], ["'fox'"]),
        (["s1s2", "--s2", "nan"], ["s2 must be positive"]),
        (["s1s2", "--points", "2"], ["points"]),
        (["s1s2", "--perturbation", "0"], ["perturbation"]),
        (["s1s2", "--range", "1000,400,10000"], ["at most 200,000"]),
    ],
)
def test_bad_input_is_refused(cli, arguments, words):
    assert cli(*arguments).refused(*words)
