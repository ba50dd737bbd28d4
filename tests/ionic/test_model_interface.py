"""A model that a user writes against the public interface runs in every job."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.optimize import brentq

from asymptotics import (
    CorrectedMap,
    SweepSpec,
    benchmark,
    compare,
    default_cell,
    draw,
    dynamic,
    load,
    make_model,
    pace,
    portrait,
    s1s2,
    steady,
    sweep,
)
from ionic import ODE, InputError, Model, Schedule, State, pace_many, parameter
from mapping import TABLE_1, Downsweep, ExponentialMap, FoxMap, UserMap


@dataclasses.dataclass(frozen=True)
class Tiring(Model):
    """The exponential map, less a fatigue that each beat adds to."""

    name = "tiring"
    label = "my $ map"
    states = (State("elapsed", math.inf, "ms"), State("fatigue", 0.0, "mM", low=0))

    longest: float = parameter(300.0, unit="ms", above=0)
    gK: float = parameter(2.0, unit="nS", at_least=0)

    def step(self, state, interval):
        di, fatigue = state
        kept = math.exp(-interval / 5000)
        if di < 0:
            return None, (di + interval, fatigue * kept)
        apd = self.longest - 150 * math.exp(-di / 100) - self.gK * fatigue
        return apd, (interval - apd, (fatigue + 1) * kept)


def steady_apd(bcl, longest=300, gK=2):
    fatigue = 1 / math.expm1(bcl / 5000)
    return brentq(lambda apd: longest - 150 * math.exp((apd - bcl) / 100) - gK * fatigue - apd, 0, bcl)


PLAIN = ExponentialMap(k1=300, k2=150, tau=100)


def test_it_paces_as_the_compiled_map_of_the_same_formula():
    schedule = Schedule(np.random.default_rng(0).uniform(100, 600, 50))
    np.testing.assert_allclose(Tiring(gK=0).pace(schedule).apd, PLAIN.pace(schedule).apd, rtol=1e-12)
    many = pace_many([Tiring(), Tiring(longest=200)], schedule)
    np.testing.assert_array_equal(many.apd[1], Tiring(longest=200).pace(schedule).apd)


@pytest.mark.parametrize("bcl", [1000, 400, 260])
def test_its_orbit_is_found_without_a_guess_stable_or_not(bcl):
    orbit = Tiring().orbit(bcl)
    assert orbit.apd == pytest.approx(steady_apd(bcl), abs=1e-6)
    assert orbit.stable == (1.5 * math.exp(-orbit.di / 100) < 1)


def test_the_protocols_take_it():
    expected = [steady_apd(600), steady_apd(500)]
    assert steady(Tiring(), [600, 500])["orbits"]["apd"] == pytest.approx(expected)
    assert dynamic(Tiring(), [600, 500])["dynamic"]["apd"] == pytest.approx(expected)
    assert s1s2(Tiring(), [600, 500], points=3)["slopes"]["apd"] == pytest.approx(expected)
    found = portrait(Tiring(), Downsweep(start=600, stop=500))["portrait"]
    assert found["apd"] == pytest.approx(expected, abs=1e-3)


def test_it_owns_its_units_ranges_and_label(tmp_path):
    with pytest.raises(InputError, match="gK must be finite and at least 0, not -1"):
        Tiring().replace(gK=-1)
    with pytest.raises(InputError, match="fatigue must be from 0"):
        Tiring().pace(Schedule([500]), (100, -1))
    pace(Tiring(), Schedule([500, 500])).save(tmp_path / "own.h5")
    assert load(tmp_path / "own.h5")["tiring"].units["fatigue"] == "mM"
    steady(Tiring(), [500]).save(tmp_path / "steady.h5")
    (figure,) = draw(load(tmp_path / "steady.h5")).values()
    assert figure.legends[0].get_texts()[0].get_text() == r"my \$ map"


@pytest.mark.parametrize("returned", [None, 3.0, (math.nan, (1, 2)), (-1, (1, 2)), (1, (2,)), (1, "ab")])
def test_a_wrong_step_is_named(returned):
    class Wrong(Tiring):
        def step(self, state, interval):
            return returned

    with pytest.raises(InputError, match="step of the tiring model"):
        Wrong().pace(Schedule([500]))


def test_any_model_can_be_the_reference():
    schedule = Schedule([500, 400, 700, 500])
    result = compare(
        Tiring(), schedule, maps=[PLAIN, Tiring(gK=3).named("weaker"), CorrectedMap(default_cell())]
    )
    fatigue = result["tiring"]["fatigue"]
    np.testing.assert_allclose(
        result["beats"]["exponential_one_step"] - result["beats"]["tiring"], 2 * fatigue
    )
    np.testing.assert_allclose(result["beats"]["tiring"] - result["beats"]["weaker_one_step"], fatigue)
    assert "corrected_one_step" not in result["beats"]
    assert draw(result)["beats"].axes[1].get_ylabel().startswith("my")
    assert compare(ODE(default_cell()), schedule)["beats"] == compare(default_cell(), schedule)["beats"]
    with pytest.raises(InputError, match="against the tiring model"):
        compare(Tiring(), schedule)
    costs = benchmark(Tiring(gK=0), 500, maps=[PLAIN])["costs"]
    assert costs["model"].tolist() == ["tiring", "exponential"]
    assert costs["worst"].max() < 1e-9


def test_a_sweep_takes_any_model(tmp_path):
    models = ["fox", Tiring(), UserMap(lambda di: 200.0), "exponential"]
    axes = {"gK": [0, 3, -1], "fox": {"tau": [100, 200]}}
    spec = SweepSpec(models=models, reference="tiring", axes=axes, parameters={"bcl": 700, "tau_open": 250})
    result = sweep(spec, tmp_path / "any.h5", progress=False)
    apd = result.array("tiring", "orbit_apd")
    assert apd[:2, 0] == pytest.approx([steady_apd(700, gK=0), steady_apd(700, gK=3)])
    assert result.array("tiring", "reason")[2, 0] == "gK must be finite and at least 0"
    np.testing.assert_allclose(result.array("user", "orbit_error"), apd - 200)
    assert result.array("fox", "orbit_apd")[0] == pytest.approx(
        [FoxMap(tau=x).orbit(700).apd for x in (100, 200)]
    )
    matched = make_model("exponential", {"tau_open": 250})
    assert result.array("exponential", "orbit_apd")[0, 0] == pytest.approx(matched.orbit(700).apd)
    assert result["points"].units["gK"] == "nS"
    assert draw(result)["errors"].axes[0].get_xlabel() == "gK (nS)"

    changed = dataclasses.replace(spec, models=[*models[:2], UserMap(lambda di: 201.0), models[3]])
    with pytest.raises(InputError, match="another spec"):
        sweep(changed, tmp_path / "any.h5", resume=True)
    with pytest.raises(InputError, match="unknown axis 'tau_open'"):
        SweepSpec(models=[Tiring()], axes={"tau_open": [100]})


def test_delta_is_a_parameter_of_a_cell_and_its_models():
    cell = default_cell()
    assert cell.replace(delta=0.1, tau_open=250) == cell.replace(tau_open=250).scaled(0.1)
    axes = {"delta": [0.1, 0.5]}
    given, named = (
        sweep(SweepSpec(models=[own], axes=axes), progress=False) for own in (CorrectedMap(cell), "corrected")
    )
    assert given["points"] == named["points"]


def test_the_command_line_takes_a_reference_and_a_stored_map(cli):
    portrait(TABLE_1, Downsweep(stop=600)).save("portrait.h5")
    assert cli("fit", "portrait.h5", "--steps-only", "--fix", "tau_open=300", "--out", "My fit.h5").code == 0
    run = cli("compare", "--reference", "paper", "--model", "My fit.h5", "--set", "My_fit.a_max=500", "--csv")
    assert run.column("paper")[0] == pytest.approx(889)
    assert run.column("My_fit")[0] == pytest.approx(500)
    assert cli("pace", "--model", "portrait.h5").refused("holds no model")
