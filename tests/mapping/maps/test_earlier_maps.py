import itertools
import math

import numpy as np
import pytest
from scipy.optimize import brentq

from asymptotics import LimitMap, Setup, compare, default_cell, load
from asymptotics.models.registry import make_model
from ionic import InputError, Schedule
from ionic.core.parameters import make_records
from ionic.core.population import Population
from mapping import TABLE_1, FoxMap
from mapping.maps.earlier import EARLIER_MAPS

every_map = pytest.mark.parametrize("name", EARLIER_MAPS)
# The next APD from the parameters, the DI, the last APD and the memory M.
FORMULAS = {
    "exponential": lambda p, di, apd, m: p.k1 - p.k2 * math.exp(-di / p.tau),
    "mitchell-schaeffer": lambda p, di, apd, m: (
        p.tau_close * math.log((1 - (1 - p.h_min) * math.exp(-di / p.tau_open)) / p.h_min)
    ),
    "hyperbolic": lambda p, di, apd, m: 1 / (1 / p.a_max + p.bcl_half / p.a_max / (apd + di)),
    "chialvo": lambda p, di, apd, m: (1 - p.alpha * m) * (p.k1 - p.k2 * math.exp(-di / p.tau_di)),
    "fox": lambda p, di, apd, m: (1 - 0.2 * m) * (88 + 122 / (1 + math.exp(-(di - 40) / 28))),
}


def plainly(model, times):
    apds, end, apd, m, tau = [], -math.inf, 0.0, 0.0, getattr(model, "tau", 1.0)
    for time in times:
        if time < end:
            apds.append(math.nan)
            continue
        m = (1 - (1 - m) * math.exp(-apd / tau)) * math.exp(-(time - end) / tau)
        apd = FORMULAS[model.name](model, time - end, apd, m)
        end = time + apd
        apds.append(apd)
    return apds


@every_map
def test_a_map_follows_its_formula_through_skipped_stimuli(name):
    model = make_model(name, Setup())
    schedule = Schedule([*np.random.default_rng(1).uniform(60, 1100, 300), 5000])
    beats = model.pace(schedule)
    assert 5 < (~beats.captured).sum() < 200
    np.testing.assert_allclose(beats.apd, plainly(model, schedule.times), rtol=1e-9)


@every_map
def test_an_orbit_is_where_pacing_ends_up(name):
    model = make_model(name, Setup())
    orbit = model.orbit(1000)
    assert orbit.stable
    assert orbit.apd == pytest.approx(model.pace(Schedule.periodic(1000, 1000)).apd[-1], abs=1e-7)


def test_foxs_orbit_is_unstable_between_two_bcls():
    def margin(bcl):
        return FoxMap().orbit(bcl).multipliers[0] + 1

    assert brentq(margin, 130, 170) == pytest.approx(150.4, abs=0.05)
    assert brentq(margin, 170, 230) == pytest.approx(197.9, abs=0.05)
    assert [FoxMap().orbit(bcl).stable for bcl in (150, 175, 198.5)] == [True, False, True]


def test_a_batch_gives_what_its_members_give_alone():
    taus, intervals = [50.0, 180, 900], [300, 250, 100, 260, 400]
    batch = Population(FoxMap(), make_records(FoxMap, FoxMap().as_dict() | {"tau": taus})).run(intervals)
    np.testing.assert_array_equal(batch.apd, [FoxMap(tau=tau).pace(Schedule(intervals)).apd for tau in taus])


def test_the_mitchell_schaeffer_map_is_the_limit_of_that_cell():
    setup, schedule = Setup({"preset": "mitchell-schaeffer"}), Schedule([500, 400, 330, 600, 350, 900])
    model = make_model("mitchell-schaeffer", setup)
    assert model.as_dict() == pytest.approx({"tau_close": 150, "tau_open": 120, "h_min": 0.2})
    np.testing.assert_allclose(model.pace(schedule).apd, LimitMap(setup.cell()).pace(schedule).apd, rtol=1e-9)


@pytest.mark.parametrize("name", ["exponential", "hyperbolic", "chialvo"])
@pytest.mark.parametrize("values", [{}, {"a_max": 700, "beta": 0.8}])
def test_the_defaults_stand_near_the_papers_map(name, values):
    setup = Setup(values)
    assert make_model(name, setup).orbit(1000).apd == pytest.approx(
        setup.paper_map().orbit(1000).apd, rel=0.02
    )


def test_parameters_come_from_options_and_from_tables(cli, tmp_path):
    (tmp_path / "p.toml").write_text('tau_open = 250\n[Fox]\nTau = "90"\nalpha = 0.5\n')
    arguments = "pace", "--model", "fox", "--bcl", 300, "--params", "p.toml", "--set", "fox.alpha=0.3"
    expected = FoxMap(tau=90, alpha=0.3).pace(Schedule.periodic(300, 10)).apd
    assert cli(*arguments, "--csv", "--out", "f.h5").column("apd") == expected.tolist()
    assert load("f.h5").settings["models"]["fox"]["tau"] == 90
    setup = Setup.read("p.toml")
    setup.save("q.toml")
    assert Setup.read("q.toml") == setup
    assert make_model("exponential", setup).tau == 250


def test_a_map_that_is_given_in_full_needs_no_paper_map():
    values = {"tau_in": 0.8, "hyperbolic.a_max": 300}
    with pytest.raises(InputError, match="no paper map"):
        make_model("hyperbolic", Setup(values))
    assert make_model("hyperbolic", Setup(values | {"hyperbolic.bcl_half": 100})).orbit(
        400
    ).apd == pytest.approx(240)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "fox.tua=1"], ["fox.tua", "fox.tau"]),
        (["--set", "fox.tau=-1"], ["fox.tau must be positive"]),
        (["--set", "chialvo.alpha=2"], ["chialvo.alpha", "0 to 1"]),
        (["--set", "fox.tau=long"], ["fox.tau must be a number"]),
        (["--state", "0,1,0"], ["elapsed, memory"]),
    ],
)
def test_bad_parameters_are_refused(cli, arguments, words):
    assert cli("pace", "--model", "fox", *arguments).refused(*words)


def test_one_step_ahead_a_map_reads_the_odes_history():
    names = list(EARLIER_MAPS)
    maps = [make_model(name, Setup()) for name in names]
    result = compare(default_cell(), Schedule([1000, 1100, 700, 400, 1000, 1500]), maps=[TABLE_1, *maps])
    ode, beats = result.beats("ode"), result["beats"]
    rows = np.flatnonzero(ode.captured)
    assert len(rows) == 5
    for model in maps:
        m, tau = 0.0, getattr(model, "tau", 1.0)
        for last, row in itertools.pairwise(rows):
            di = ode.stimulus[row] - ode.onset[last] - ode.apd[last]
            m = (1 - (1 - m) * math.exp(-ode.apd[last] / tau)) * math.exp(-di / tau)
            expected = FORMULAS[model.name](model, di, ode.apd[last], m)
            assert beats[f"{model.name}_one_step"][row] == pytest.approx(expected, abs=1e-9)


def test_the_commands_take_the_earlier_maps(cli, tmp_path):
    assert cli("compare", "--model", "fox,paper,chialvo", "--plot", "c.png").code == 0
    assert (tmp_path / "c.png").exists()
    assert cli("steady", "--model", "hyperbolic", "--set", "hyperbolic.bcl_half=0", "--csv").column(
        "apd"
    ) == [889]
