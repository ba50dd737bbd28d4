"""Where a sweep's points start, what it measures at them, and what it says before it begins."""

import logging

import numpy as np
import pytest

from asymptotics import SweepSpec, default_cell, sweep
from asymptotics.drawing import draw
from ionic import ODE, InputError, Status
from mapping import TABLE_1
from tests import ROOT
from tests.random_cells import ALTERNATING


def run(chunk=None, **spec):
    return sweep(SweepSpec(**spec), progress=False, chunk=chunk)


@pytest.mark.parametrize("beats", [60, None])
def test_the_start_decides_between_rhythms_that_coexist(beats):
    spec = {"models": ["ode", "paper"], "axes": {"bcl": [500, 1000]}, "beats": beats}
    assert run(**spec).array("ode", "rhythm").tolist() == [201, 101]
    for start in ("orbit", "downsweep"):
        result = run(**spec, start=start)
        for model in (ODE(default_cell()), TABLE_1):
            assert result.array(model.name, "rhythm").tolist() == [101, 101]
            orbits = [model.orbit(bcl).apd for bcl in (500, 1000)]
            lag = 0.5 if beats and start == "downsweep" else 1e-3  # memory is still catching up
            assert result.array(model.name, "mean_apd") == pytest.approx(orbits, abs=lag)
        assert result["summary"]["ok"].tolist() == [2, 2]


def test_an_unstable_orbit_is_left_and_a_missing_one_is_marked():
    result = run(models=["ode"], parameters=ALTERNATING.values, axes={"bcl": [1120, 20]}, start="orbit")
    assert result.array("ode", "stable").tolist() == [0, -1]
    assert result.array("ode", "rhythm")[0] == 202
    paced = run(models=["paper"], axes={"bcl": [1000, 20]}, beats=100, start="orbit")
    assert paced.array("paper", "status").tolist() == [Status.OK, Status.NO_ORBIT]
    assert np.isfinite(paced.array("paper", "apd")[:, 0]).all()


def test_slopes_and_thresholds_are_those_of_closed_forms():
    tau, parameters = np.array([50.0, 80.0]), {"exponential.k1": 400, "exponential.k2": 300}
    axes = {"bcl": [500, 700, -1], "exponential.tau": tau}
    result = run(models=["exponential"], parameters=parameters, axes=axes, measure=["slopes", "thresholds"])
    slope = 300 / tau * np.exp(-result.array("exponential", "orbit_di")[:2] / tau)
    for name in ("s12", "s_dyn"):  # which are the same without memory
        assert result.array("exponential", name)[:2] == pytest.approx(slope, rel=1e-5)
    where_the_slope_is_1 = np.tile(400 - tau + tau * np.log(300 / tau), (2, 1))
    assert result.array("exponential", "loss_bcl")[:2] == pytest.approx(where_the_slope_is_1, abs=1e-3)
    assert result["points"]["threshold_status"].tolist() == ["ok"] * 4 + ["invalid"] * 2


def test_the_slopes_of_a_map_with_memory_are_its_exact_ones():
    result = run(models=["paper"], axes={"bcl": [500, 1000]}, beats=3, measure="slopes")
    orbits = [TABLE_1.orbit(bcl) for bcl in (500, 1000)]
    gain, s12 = TABLE_1.exact_slopes(
        np.array([own.di for own in orbits]), np.array([own.state for own in orbits])
    )
    assert result.array("paper", "s12") == pytest.approx(s12, rel=1e-4)
    assert result.array("paper", "s_dyn") == pytest.approx(gain / (1 - gain), rel=1e-4)


@pytest.mark.parametrize("start", ["orbit", "downsweep"])
def test_starts_and_measures_do_not_depend_on_chunks(start):
    spec = {"models": ["paper"], "beats": 12, "start": start, "measure": ["slopes"]}
    spec["axes"] = {"tau_open": [200, 300, -1], "bcl": [400, 900]}
    whole, single = run(**spec), run(1, **spec)
    for name in whole.variables["paper"]:
        np.testing.assert_array_equal(whole.array("paper", name), single.array("paper", name))


def test_every_point_that_runs_has_a_cost():
    result = run(models=["ode", "paper"], axes={"tau_open": [300, -1]}, beats=5, measure=["cost"])
    for model in ("ode", "paper"):
        assert (result.array(model, "cost") > 0).tolist() == [True, False]
    assert result["points"].units["cost"] == "us"


def test_a_start_or_a_measure_makes_another_sweep_and_their_defaults_do_not():
    axes = {"bcl": [1000]}
    specs = [{}, {"start": "rest", "measure": []}, {"start": "orbit"}, {"measure": ["cost"]}]
    digests = [SweepSpec(axes=axes, **own).plan().digest(b"") for own in specs]
    assert digests[0] == digests[1]
    assert len(set(digests)) == 3


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": "orbits"}, "unknown start.*orbit"),
        ({"start": ["rest"]}, "unknown start"),
        ({"measure": 3}, "unknown measure"),
    ],
)
def test_a_wrong_start_or_measure_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        SweepSpec(axes={"bcl": [1000]}, **keys)


def test_tables_and_figures_say_which_rhythms_they_compare():
    result = run(models=["ode", "paper"], axes={"bcl": [500, 1000, 1500], "delta": [0.1, 1]}, beats=60)
    table = result["by_rhythm"]
    assert (table["reference_rhythm"].tolist(), table["points"].tolist()) == (["1:1", "2:1"], [4, 2])
    assert table["within_5_percent"].sum() == result["summary"]["within_5_percent"][1]
    figure = draw(result)["errors"]
    assert figure.get_supxlabel() == "Rhythm of the ODE from rest: 1:1 at 4, 2:1 at 2 of 6 points."
    assert "reference is not 1:1" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_the_example_of_the_fast_limit_compares_one_to_one_beats():
    example = SweepSpec.read(ROOT / "examples" / "fast-limit.toml")
    result = run(start=example.start, beats=example.beats, axes={"bcl": [400, 600], "delta": [1e-3, 1]})
    assert result["rhythms"]["rhythm"].tolist() == ["1:1"]


def test_cells_that_cannot_fire_are_announced_with_their_cause(caplog):
    with caplog.at_level(logging.WARNING, "asymptotics"):
        result = run(models=["ode", "limit"], axes={"tau_out": [0.03, 0.1, 3], "bcl": [1000]})
    assert caplog.text.count("At 2 of 3 points the cell cannot fire") == 1
    assert all("use delta" in reason and reason.endswith("follows") for reason in result["reasons"]["reason"])
    assert result["reasons"]["points"].tolist() == [2, 2]
