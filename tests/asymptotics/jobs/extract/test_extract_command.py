"""`restitution extract`, from a file to a table and a figure."""

import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from asymptotics import extract, load
from asymptotics.drawing import draw
from asymptotics.jobs.extract.job import OUTLINE_POINTS
from ionic import Recording
from tests.recordings import PIECEWISE_LINEAR, recording, spontaneous

# Other people's data, which is not distributed with the project.
PUBLIC = os.environ.get("RESTITUTION_RECORDINGS")
needs_public_data = pytest.mark.skipif(not PUBLIC, reason="RESTITUTION_RECORDINGS names no folder")


def save(time, v):
    np.savetxt("trace.csv", np.column_stack([time, v]), delimiter=",", header="t,v", comments="")
    return "trace.csv"


@pytest.mark.parametrize(("time", "v", "options", "apd"), PIECEWISE_LINEAR)
def test_piecewise_linear_beats(cli, time, v, options, apd):
    outcome = cli(
        "extract", save(time, v), *(f"--{name}={value}" for name, value in options.items()), "--csv"
    )
    assert_allclose(outcome.column("apd"), [apd], atol=1e-9)
    assert outcome.rows[0]["flag"] == ("incomplete" if np.isnan(apd) else "beat")


def test_the_output_names_its_definition_and_its_reading(cli):
    made = recording()
    path = save(made.time / 1000, -made.v)
    said = " ".join(cli("extract", path).out.split())
    for words in ("APD90", "in s", "point down", "Whole beats: 12"):
        assert words in said
    assert "fixed threshold" in cli("extract", path, "--threshold", -0.5, "--csv").err


@pytest.mark.parametrize("name", ["trace.h5", "trace.csv"])
def test_our_own_traces_give_the_solvers_beats(cli, name):
    located = cli("pace", "--intervals", "1000,300,700,200", "--trace", name, "--csv")
    rows = [row for row in located.rows if name.endswith(".h5") or row["flag"] != "skipped"]
    found = cli("extract", name, "--threshold", 0.1, "--csv")
    assert [row["flag"] for row in found.rows] == [row["flag"] for row in rows]
    assert_allclose(found.column("apd"), [float(row["apd"] or "nan") for row in rows], atol=0.01)


@pytest.mark.parametrize("name", ["trace.h5", "trace.csv"])
def test_our_own_traces_count_beats_as_the_solver_does(cli, name):
    cli("pace", "--set", "v_stim=0.15", "--set", "tau_in=5", "--beats", 3, "--trace", name, "--dt", 0.5)
    flags = {
        scale: {
            row["flag"]
            for row in cli("extract", name, "--threshold", 0.05, "--voltage-scale", scale, "--csv").rows
        }
        for scale in ("auto", "any")
    }
    assert flags["auto"] <= {"skipped"}
    assert flags["any"] == {"beat"}


def test_several_percentages_a_window_and_stimuli(cli):
    made = recording(percent=50)
    path = save(made.time, 100 * made.v - 80)
    Path("stimuli.txt").write_text("stimulus (s)\n0.39\n1.39\n1.9\n2.39\n")
    for stimuli in ("stimuli.txt", "390,1390,1900,2390"):
        outcome = cli(
            "extract", path, "--percent", "90,50", "--window", "1000,3000", "--stimuli", stimuli, "--csv"
        )
        assert_allclose(outcome.column("apd50"), [made.apd[1], np.nan, made.apd[2]], atol=0.5)
        for name, value in {"peak": 20, "rest": -80, "amplitude": 100}.items():
            assert_allclose(outcome.column(name), [value, np.nan, value], atol=0.2)
    assert cli("extract", path, "--stimuli", "none.txt").refused("none.txt")
    assert cli("extract", path, "--stimulus-column", "w").refused("'w'")


def test_it_says_what_it_left_out_and_what_would_suit(cli):
    ramp, bumps, fading = spontaneous(), recording(bump=0.48), recording(fade=0.3, noise=0.01)
    assert "--onset steepest" in cli("extract", save(ramp.time, 85 * ramp.v - 60), "--csv").err
    said = cli("extract", save(bumps.time, bumps.v), "--csv").err
    assert "passive responses (--min-amplitude settles it): 11" in said
    assert "--onset" not in said
    assert "--drift" in cli("extract", save(fading.time, fading.v), "--csv").err


def test_fit_and_portrait_take_the_same_options(cli):
    cycles = np.repeat([1000.0, 800.0], 15)
    time = np.arange(cycles.sum() + 100)
    stimuli = 100 + np.cumsum(cycles) - cycles
    v = np.interp(time, (stimuli[:, None] + [0, 1, 201, 301]).ravel(), np.tile([0, 1, 1, 0], len(cycles)))
    np.save("a.npy", np.column_stack([np.isin(time, stimuli), -v]))
    options = ["--dt", 1, "--column", "voltage=2", "--stimulus-column", 1, "--percent", 50]
    outcome = cli("portrait", "a.npy", *options, "--csv")
    assert_allclose([outcome.column("bcl"), outcome.column("apd")], [[1000, 800], [250.5, 250.5]])
    assert cli("fit", "a.npy", *options, "--min-amplitude", 2).refused("no beats")
    assert cli("fit", "a.npy", "--percent", "50,90").refused("one --percent")
    assert cli("portrait", "--onset", "steepest").refused("--onset", "recording")
    assert cli("portrait", "a.npy", "--recording", "a.npy").refused("one recording")


def test_the_stored_result_draws_every_beat(cli):
    made = recording(noise=0.01, artefact=2.0)
    kept = made.time < made.onset[-1] + 50
    assert cli("extract", save(made.time[kept], made.v[kept]), "--out", "a.h5", "--plot", "a.png").code == 0
    marks = {line.get_label(): line.get_xdata() for line in draw(load("a.h5"))["beats"].axes[0].lines}
    assert_allclose(1000 * marks["APD90"][::3], made.onset[:-1], atol=1)
    assert_allclose(1000 * marks["APD90"][1::3], (made.onset + made.apd)[:-1], atol=10)
    assert_allclose(1000 * marks["incomplete beat"], made.onset[-1:], atol=1)


def test_the_outline_of_a_long_trace_keeps_its_extremes():
    made = recording(dt=0.02, noise=0.01)
    outline = extract(Recording(made.time, made.v))["outline"]
    assert outline.rows <= OUTLINE_POINTS < len(made.v)
    assert np.ptp(outline["voltage"]) == np.ptp(made.v)


def test_a_trace_without_beats_says_so(cli):
    outcome = cli("extract", save(np.arange(1000), np.zeros(1000)), "--out", "a.h5", "--plot", "a.png")
    assert outcome.code == 0
    assert "Whole beats: 0" in outcome.out
    assert load("a.h5")["beats"].rows == 0


def test_bad_input_gets_one_line(cli):
    path = save([0, 200, 100], [0, 1, 0])
    assert cli("extract", path).refused("goes back")
    assert cli("extract", "none.csv").refused("none.csv")
    assert cli("extract", path, "--percent", 90, "--threshold", 0).refused("not both")
    assert cli("extract", path, "--dt", 0).refused("dt must be positive")
    assert cli("extract", path, "--column", "w").refused("'w'", "'v'")
    assert cli("extract", path, "--out", path, "--overwrite").refused("replace the recording")


TRICKY = [185.37, 186.3, 185.3, 184.3, 183.3, 183.3, 180.2, 177.3, 175.3, 175.3]


@needs_public_data
@pytest.mark.parametrize(
    ("arguments", "apds", "within"),
    [
        ("TrickyAPD.dat --dt 1 --percent 50", TRICKY, 1),
        ("Mahajan2008.dat --percent 50", [254.8], 0.1),
        ("Mahajan2008.dat", [302.16], 0.1),
        ("phenomenological_delayed_stim.dat --percent 50", [197.902], 0.1),
        ("phenomenological_delayed_stim.dat", [237.746], 0.1),
    ],
)
def test_the_values_that_chaste_publishes(cli, arguments, apds, within):
    name, *options = arguments.split()
    assert_allclose(
        cli("extract", Path(PUBLIC, name), *options, "--csv").column("apd"), apds, atol=within, rtol=0
    )


@needs_public_data
@pytest.mark.parametrize(
    ("arguments", "upstrokes", "whole", "apart"),
    [
        ("Ead.dat --dt 1 --threshold -40", 4, 4, (500, 500)),
        ("atrial_labchart_1hz.txt", 26, 26, (978, 1029)),
        ("atrial_gaps_1hz.txt", 17, 16, (1000, 1000)),
        ("atrial_tall_artefact_1hz.txt", 16, 16, (1000, 1000)),
    ],
)
def test_the_beats_of_public_recordings(cli, arguments, upstrokes, whole, apart):
    name, *options = arguments.split()
    outcome = cli("extract", Path(PUBLIC, name), *options, "--csv")
    assert (len(outcome.rows), np.isfinite(outcome.column("apd")).sum()) == (upstrokes, whole)
    cycles = np.diff(outcome.column("onset"))
    assert_allclose([cycles.min(), cycles.max()], apart, atol=3)  # the latency varies from beat to beat
