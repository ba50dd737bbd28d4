"""fit and calibrate as a user runs them."""

import json
from pathlib import Path

import numpy as np
import pytest

import asymptotics
from asymptotics import Setup, calibrate, default_cell
from asymptotics.cli.output import format_csv
from asymptotics.drawing import draw, render
from asymptotics.jobs.calibrate.job import VARIED
from ionic import ODE, InputError, Schedule, Table
from mapping import TABLE_1, ExponentialMap, PaperMap
from tests import ROOT
from tests.portraits import downsweep, points

RECORDINGS = ROOT.parent / "shared" / "recordings"
real = pytest.mark.skipif(not RECORDINGS.is_dir(), reason="the public recordings are absent")


def strict(outcome):
    assert outcome.code == 0, outcome.err
    return json.loads(outcome.out, parse_constant=pytest.fail)


def intervals(schedule):
    return ",".join(map(str, schedule.intervals))


def test_from_stored_beats_to_a_parameter_file_and_figures(cli):
    cli("pace", "--model", "paper", "--intervals", intervals(downsweep(duration=20_000)), "--out", "beats.h5")
    found = strict(cli("fit", "beats.h5", "--json", "--out", "map.toml", "--out", "fit.h5"))
    assert PaperMap(**found["parameters"]) == Setup.read("map.toml").paper_map()
    assert found["parameters"] == pytest.approx(
        {n: getattr(TABLE_1, n) for n in found["parameters"]}, rel=1e-4
    )
    assert found["rms"] < 1e-4 and found["has_cell"] and found["ranking"][0]["model"] == "paper"
    assert cli("steady", "--params", "map.toml", "--csv").column("apd") == pytest.approx([629.932], abs=0.01)
    figures = draw(asymptotics.load("fit.h5"))
    assert all(axes.has_data() for axes in figures["overview"].axes) and len(figures) == 10


def test_several_recordings_are_fitted_together(cli):
    """Trapezia whose lengths at half height are the map's APDs."""
    for name, bcls in (("a.npy", (1000, 900, 800)), ("b.npy", (700, 600, 550))):
        beats = TABLE_1.pace(downsweep(bcls, 15_000), TABLE_1.orbit(bcls[0]).state)
        start, end = beats.onset + 300, beats.onset + 300 + beats.apd
        corners = np.column_stack([start - 2, start + 2, end - 20, end + 20]).ravel()
        np.save(name, np.interp(np.arange(end[-1] + 200), corners, np.tile([-80, 20, 20, -80], len(beats))))
    outcome = cli("fit", "a.npy", "b.npy", "--dt", 1, "--percent", 50, "--json")
    assert strict(outcome)["parameters"]["tau_sclose"] == pytest.approx(570, rel=0.01)
    assert outcome.err.count("APD50") == 2
    assert cli("fit", "a.npy").refused("--dt")


def test_a_map_without_a_cell_says_so_and_is_still_of_use(cli):
    Path("points.csv").write_text(format_csv(points(ExponentialMap(k1=250, k2=60, tau=150))))
    outcome = cli("fit", "points.csv", "--out", "map.toml", "--out", "fit.h5")
    assert not draw(asymptotics.load("fit.h5"))["tau_pump"].axes[0].has_data()
    said = " ".join(outcome.out.split())
    assert "has no cell" in said and "--model paper" in said and "Memory cannot be determined" in said
    assert cli("pace", "--params", "map.toml").refused("no cell")
    paced = cli("pace", "--params", "map.toml", "--model", "paper", "--csv")
    assert paced.column("apd")[0] == pytest.approx(250, abs=0.01)
    assert strict(cli("calibrate", "map.toml", "--bcl", "500,1000", "--json"))["reached"]


def test_a_portraits_summary_is_fitted_with_a_warning(cli):
    cli("portrait", "--model", "paper", "--stop", 450, "--out", "summary.csv")
    outcome = cli("fit", "summary.csv", "--steps-only", "--json")
    assert strict(outcome)["parameters"]["tau_pump"] == pytest.approx(30_000, rel=0.03)
    assert "no true steady states" in outcome.err


def test_bad_options_lose_nothing(cli):
    Path("points.csv").write_text(text := format_csv(points()))
    assert cli("fit", "points.csv", "--out", "points.csv", "--overwrite").refused("replace the data")
    assert cli("fit", "points.csv", "--out", "map.txt").refused(".toml")
    assert cli("fit", "points.csv", "--csv", "--json").refused("either")
    assert cli("fit", "points.csv", "--column", "apd").refused("ROLE=NAME")
    assert cli("fit", "points.csv", "--column", "adp=4").refused("'apd'")
    assert cli("fit", "points.csv", "--fix", "beta=high").refused("must be a number")
    assert cli("fit", "absent.csv").refused("absent.csv")
    assert cli("calibrate", "points.csv").refused("no parameter file")
    assert cli("calibrate", "--bcl", "50").refused("no stable 1:1 beat")
    assert cli("calibrate", "--within", "0").refused("within must be positive")
    assert Path("points.csv").read_text() == text and len(list(Path().iterdir())) == 1


@real
def test_the_public_restitution_data(cli):
    found = strict(cli("fit", RECORDINGS / "ohara_rudy_restitution.csv", "--json"))
    assert found["rms"] < 1.5 and found["beats"]["fitted"] == 83
    assert "tau_fclose * alpha" in found["combinations"]
    found = strict(cli("fit", RECORDINGS / "morgan_s1s2.csv", "--json"))
    assert found["parameters"]["epsilon"] == 0 and {"tau_pump", "beta"} <= set(found["undetermined"])
    assert cli("fit", RECORDINGS / "van_wagoner_apd90.csv").refused("too few points")


@pytest.fixture(scope="module")
def calibrated():
    return calibrate(TABLE_1)


def portrait_error(cell):
    """By plain pacing, at BCLs and S2s of which calibration saw only some."""
    differences = []
    for bcl in range(400, 1001, 50):
        steady = []
        for model in (ODE(cell), TABLE_1):
            state = model.pace(
                Schedule([1000.0] * 100 + [*np.linspace(1000, bcl, 300), *[bcl] * 900])
            ).final_state
            steady.append([model.pace(Schedule([bcl + s, 2000]), state).apd[1] for s in (-40, 0, 40)])
        differences.append(np.subtract(*steady))
    return np.sqrt(np.mean(np.square(differences)))


def test_the_calibrated_ode_reproduces_table_1(calibrated):
    cell = Setup(calibrated.settings["models"]["ode"]).cell()
    assert cell.tau_out == 3 and cell.tau_pump == TABLE_1.tau_pump
    assert portrait_error(cell) < 1 and calibrated.settings["rms"] <= 0.75
    beats = calibrated["beats"]
    assert beats["before"][beats["s2"] == 1000] == pytest.approx([629.932], abs=1e-3)  # the reference value
    assert render(draw(calibrated)["portrait"], "svg")


def test_a_looser_demand_gives_a_nearer_cell(calibrated):
    results = [calibrated, calibrate(TABLE_1, within=10), calibrate(TABLE_1, within=50)]
    far, near, none = (np.linalg.norm(np.log(result["parameters"]["ratio"])) for result in results)
    assert far > 2 * near > none == 0 and 8 < results[1].settings["rms"] <= 10
    assert results[2]["parameters"]["name"].tolist() == list(VARIED)


def test_tau_out_chooses_the_cell_and_leaves_the_map(cli):
    found = strict(
        cli("calibrate", "--set", "tau_out=1", "--bcl", "1000,100", "--json", "--out", "cell.toml")
    )
    assert found["parameters"]["tau_out"] == 1
    assert cli("steady", "--params", "cell.toml", "--csv").column("apd") == pytest.approx([587.753], abs=1)


def test_a_demand_that_cannot_be_met_is_reported(cli):
    outcome = cli(
        "calibrate", "--preset", "mitchell-schaeffer", "--bcl", "400,900", "--within", 1e-6, "--json"
    )
    found = strict(outcome)
    assert (
        not found["reached"]
        and found["rms"] < found["rms_before"] / 10
        and "No cell was found" in outcome.err
    )


def test_python_callers_get_clear_refusals():
    with pytest.raises(InputError, match="takes a PaperMap"):
        calibrate(default_cell())
    with pytest.raises(InputError, match="protocol, bcl, di and apd"):
        asymptotics.fit(Table({"apd": [1.0]}))
