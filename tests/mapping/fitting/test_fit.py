"""Fits find the maps that made the data, and say what the data leave open."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.optimize import least_squares

import asymptotics
from asymptotics import make_model
from asymptotics.jobs.fit.job import remarks
from asymptotics.jobs.portrait.job import portrait
from ionic import BeatTable, InputError, Schedule, Table
from mapping import TABLE_1, ChialvoMap, Downsweep, ExponentialMap, PaperMap, fit_map
from mapping.fitting.descent import descend, solution_at
from mapping.fitting.forms import EARLIER, PAPER
from mapping.fitting.observations import gather
from mapping.fitting.problem import Problem
from mapping.fitting.search import best_fit
from mapping.fitting.uniqueness import critical
from tests.portraits import downsweep, noisy, points

NAMES = list(PAPER.usual)
BEATS = TABLE_1.pace(downsweep())


def errors(found, truth=TABLE_1, names=NAMES):
    return np.abs([getattr(found, name) / getattr(truth, name) - 1 for name in names])


def column(fit, name):
    return dict(zip(NAMES, fit.tables["parameters"][name].tolist(), strict=True))


def counts(fit):
    return dict(zip(*np.unique(fit.tables["beats"]["use"], return_counts=True), strict=True))


@pytest.fixture(scope="module")
def exact():
    return fit_map(BEATS)


@pytest.fixture(scope="module")
def rough():
    return fit_map(noisy(BEATS, 0))


def test_a_portrait_without_noise_returns_table_1(exact):
    assert errors(exact.map).max() < 1e-6 and exact.rms < 1e-6 and not exact.undetermined


def test_no_earlier_map_reproduces_that_portrait(exact):
    ranking = exact.tables["ranking"]
    assert ranking["model"][0] == "paper" and set(ranking["model"][1:]) == set(exact.earlier)
    assert ranking.rows == 6 and ranking["rms"][1:].min() > 2


def test_restitution_points_return_table_1():
    assert errors(fit_map(points()).map).max() < 1e-3


def test_a_portrait_whose_model_was_put_on_its_orbits_returns_table_1():
    beats = portrait([TABLE_1], Downsweep(stop=600, duration=20_000, steady_state=True)).beats("paper")
    assert errors(fit_map(beats).map).max() < 1e-4


def test_runs_that_start_with_unknown_memory_are_pooled():
    mouse = PaperMap(
        a_max=120, alpha=1.3, tau_fclose=8, tau_sclose=70, tau_open=40, tau_pump=5000, epsilon=0.03, beta=0.5
    )
    runs = [
        mouse.pace(downsweep(bcls, 4000, 15), (80.0, c)) for bcls, c in (((250, 200), 2.5), ((160, 130), 0.4))
    ]
    assert errors(fit_map(runs).map, mouse).max() < 1e-4


@pytest.fixture(scope="module")
def steep():
    """A map, and a downsweep that takes it to where G is nearly undefined."""
    model = PaperMap(
        a_max=420,
        alpha=1.08,
        tau_fclose=45,
        tau_sclose=260,
        tau_open=120,
        tau_pump=2e4,
        epsilon=0.02,
        beta=0.7,
    )
    shifts = np.array([0] * 40 + [1, 0, 0, 0, -1, 0, 0, 0]) / 20
    schedule = Schedule(np.outer(range(1000, 299, -100), 1 + shifts).ravel())
    beats = model.pace(schedule, model.orbit(1000).state)
    kept = beats.captured
    return model, BeatTable(
        beats.onset[kept] * math.nan, *(x[kept] for x in (beats.onset, beats.apd, beats.di, beats.flag))
    )


def test_a_long_valley_is_followed_to_its_end(steep):
    model, beats = steep
    assert errors(fit_map(beats).map, model).max() < 1e-4


@pytest.mark.parametrize("seed", [1, 4, 6])
def test_a_steep_map_is_fitted_down_to_the_noise(steep, seed):
    model, beats = steep
    rows = gather([noisy(beats, seed)]).rows
    free = Problem(PAPER, rows, {}, 1.0)
    with np.errstate(all="ignore"):
        assert (
            best_fit(PAPER, rows, {}).rms < 1.02 * solution_at(free, free.unknowns(model.as_dict(), 1.0)).rms
        )


def test_irregular_pacing_needs_no_steps():
    schedule = Schedule(np.random.default_rng(0).uniform(0, 150, 300) + np.linspace(1000, 500, 300))
    fit = fit_map(TABLE_1.pace(schedule))
    assert errors(fit.map).max() < 1e-4 and np.isnan(column(fit, "steps")["alpha"])


def test_the_steps_are_as_good_as_their_approximations():
    """With a slow pump and small perturbations the paper's approximations hold, and so must its steps."""
    slow = TABLE_1.replace(tau_pump=3e7, epsilon=821 / 3e7)
    fit = fit_map(points(slow, range(400, 1001, 5), range(400, 1001, 100), (-0.5, 0.5)), steps_only=True)
    assert errors(fit.map, names=("a_max", "tau_fclose", "alpha", "tau_sclose", "beta")).max() < 0.005
    assert fit.map.epsilon * fit.map.tau_pump == pytest.approx(821, rel=0.005)
    assert set(fit.undetermined) == {"epsilon", "tau_pump"}


def test_the_joint_fit_removes_the_bias_of_the_steps(exact):
    steps = fit_map(BEATS, steps_only=True)
    assert steps.map.tau_pump == pytest.approx(30_000, rel=0.03)
    assert errors(steps.map).max() > 0.05 and steps.rms > 1
    assert column(steps, "value") == column(exact, "steps") and "ranking" not in steps.tables


@pytest.mark.parametrize("form", [PAPER, *EARLIER], ids=lambda form: form.kind.name)
def test_each_form_is_its_model_and_its_derivatives_are_right(form):
    model = TABLE_1 if form is PAPER else make_model(form.kind.name)
    beats = model.pace(downsweep((1400, 1200), 20_000))
    steady = Table({"protocol": ["dynamic"], "bcl": [1100.0], "apd": [model.orbit(1100).apd]})
    problem = Problem(form, gather([beats, steady]).rows, {}, 1.0)
    truth = problem.unknowns(model.as_dict(), 0.0)
    assert solution_at(problem, truth).rms < 1e-6

    x, steps = truth + 0.01, 1e-6 * np.eye(len(truth))
    residuals = [problem.paced(x).residual]
    residuals += [(problem.paced(x + h).residual - problem.paced(x - h).residual) / 2e-6 for h in steps]
    triangle, sizes = problem.triangle(x), np.linalg.norm(residuals, axis=1) + 0.1
    difference = triangle.T @ triangle - np.inner(residuals, residuals)
    assert np.abs(difference / np.outer(sizes, sizes)).max() < 1e-4


def test_the_rms_is_that_of_the_map_paced_as_the_cell_was(rough):
    """SciPy on the compiled map, which knows nothing of measured DIs, finds no better fit."""
    beats = noisy(BEATS, 0)

    def residuals(x):
        model = PaperMap(**dict(zip(NAMES, np.exp(x), strict=False)))
        state = (1000 - beats.apd[0], model.epsilon * math.exp(-1000 / model.tau_pump) + x[-1])
        return (model.pace(Schedule(downsweep().intervals[1:]), state).apd - beats.apd[1:])[:-1]

    start = np.r_[np.log([getattr(TABLE_1, name) for name in NAMES]), 0.0]
    found = least_squares(residuals, start, bounds=([-np.inf] * 8 + [-0.02], np.inf), x_scale="jac")
    assert rough.tables["ranking"]["rms"][0] == pytest.approx(np.sqrt(np.mean(found.fun**2)), rel=2e-3)


@pytest.mark.parametrize(("name", "side"), [("tau_open", "low"), ("a_max", "high"), ("tau_pump", "low")])
def test_at_the_end_of_an_interval_the_fit_is_just_rejected(rough, name, side):
    problem = Problem(PAPER, gather([noisy(BEATS, 0)]).rows, {}, 1.0)
    best = descend(solution_at(problem, problem.unknowns(TABLE_1.as_dict(), 0.0)), 500)
    held = Problem(PAPER, problem.rows, {name: column(rough, side)[name]}, 1.0)
    worse = descend(solution_at(held, held.unknowns(best.values, 0.0)), 500)
    t = math.sqrt((worse.squares - best.squares) / best.variance)
    assert t == pytest.approx(critical(best.freedom), rel=0.03)


def test_the_sloppiest_direction_costs_what_its_eigenvalue_says(exact):
    hessian = exact.tables["hessian"].select(exact.tables["hessian"]["fit"] == "joint")
    assert hessian.rows == 8 and hessian["eigenvalue"][0] > 1e5 * hessian["eigenvalue"][-1]
    moved = {name: getattr(TABLE_1, name) * math.exp(1e-4 * hessian[f"log_{name}"][-1]) for name in NAMES}
    assert fit_map(BEATS, fixed=moved).rms ** 2 == pytest.approx(
        hessian["eigenvalue"][-1] * 1e-8 / 2, rel=0.05
    )


def test_the_residual_against_tau_open_is_least_at_the_truth(exact):
    scan = exact.tables["tau_open"]
    assert scan["tau_open"][scan["rms"].argmin()] == pytest.approx(300)
    held = fit_map(BEATS, fixed={"tau_open": scan["tau_open"][-3]})
    assert (
        held.rms == pytest.approx(scan["rms"][-3], rel=0.01) and column(held, "status")["tau_open"] == "fixed"
    )


def test_block_and_alternans_are_set_aside_and_counted():
    beats = TABLE_1.pace(downsweep((1000, 800, 700, 600, 500, 400), 30_000))
    interval = np.diff(beats.stimulus, prepend=np.nan)
    swing = 15.0 * (-1) ** np.arange(len(beats)) * (interval == 700)
    fit = fit_map(dataclasses.replace(beats, apd=beats.apd + swing, states={}))
    assert counts(fit)["alternans"] == np.sum(interval == 700) + 2  # and its two S2 beats
    assert counts(fit)["block"] >= np.sum(~beats.captured[:-1] & np.isfinite(beats.apd[1:])) > 20
    assert fit.rms < 0.5


def test_one_s1s2_curve_gives_g_alone():
    plain = TABLE_1.replace(epsilon=0)
    curve = points(plain, [], [1200], range(-230, 800, 70))
    fit = fit_map(Table({name: curve[name] for name in ("protocol", "di", "apd")}))
    assert errors(fit.map, names=NAMES[:4]).max() < 1e-4 and fit.map.epsilon == 0
    assert fit.undetermined == ("tau_sclose", "beta", "epsilon", "tau_pump")


def test_an_exponential_curve_fixes_only_the_product_of_tau_fclose_and_alpha():
    model = ExponentialMap(k1=250, k2=60, tau=150)
    fit = fit_map(noisy(model.pace(downsweep((900, 600, 450, 350), 10_000, 40)), 0, 0.05))
    assert {"tau_fclose", "alpha"} <= set(fit.undetermined) and "tau_open" not in fit.undetermined
    assert fit.combinations["tau_fclose * alpha"] == pytest.approx(60, rel=0.05)
    assert fit.tables["ranking"]["model"][0] == "exponential"


def test_an_earlier_map_wins_on_its_own_data():
    model = ChialvoMap(k1=400, k2=200, tau_di=120, tau=8000, alpha=0.5)
    fit = fit_map(noisy(model.pace(downsweep((1000, 700, 500, 400), 20_000)), 0, 0.1))
    assert fit.tables["ranking"]["model"][0] == "chialvo"
    assert errors(fit.earlier["chialvo"], model, model.as_dict()).max() < 0.02


def test_a_beat_that_was_mismeasured_is_pointed_out():
    beats = noisy(TABLE_1.pace(downsweep(duration=15_000)), 0)
    apd = np.where(np.arange(len(beats)) == 50, 300.0, beats.apd)
    result = asymptotics.fit(dataclasses.replace(beats, apd=apd))
    assert "The worst is 300.0 ms" in remarks(result)[0]


@pytest.mark.parametrize("seed", range(3))
def test_noise_at_one_rate_determines_nothing(seed):
    beats = TABLE_1.pace(Schedule.periodic(1000, 40), TABLE_1.orbit(1000).state)
    assert len(fit_map(noisy(beats, seed)).undetermined) == 8


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (points(s1s=[], bcls=range(500, 1000, 100)), {}, "too few points for eight parameters: 5"),
        (TABLE_1.pace(Schedule.periodic(1000, 30), TABLE_1.orbit(1000).state), {}, "same DI"),
        (TABLE_1.pace(Schedule.periodic(450, 20)), {}, "outside 1:1 were set aside"),
        (TABLE_1.pace(Schedule.periodic(1000, 50_001)), {}, "up to 50,000 beats"),
        (dataclasses.replace(BEATS, apd=3 * BEATS.apd), {}, "beat 2 .* before the last has ended"),
        (points(s1s=[]), {"steps_only": True}, "S1-S2 slopes"),
        (BEATS, {"steps_only": True, "fixed": {"beta": 1}}, "only tau_open"),
        (BEATS, {"fixed": {"tau_opn": 1}}, "did you mean 'tau_open'"),
        (BEATS, {"fixed": {"alpha": -1}}, "alpha must be positive"),
        (BEATS, {"fixed": {"alpha": 5, "tau_open": 300}}, "G is undefined"),
        (Table({"protocol": ["s1s2"], "di": ["long"], "apd": [200.0]}), {}, "must hold numbers"),
        (Table({"protocol": ["s1s2"] * 9, "di": range(9), "apd": [3e5] * 9}), {}, "check the unit"),
        ("beats.csv", {}, "takes beat tables"),
        ([], {}, "takes beat tables"),
    ],
)
def test_refusals(data, options, words):
    with pytest.raises(InputError, match=words):
        fit_map(data, **options)
