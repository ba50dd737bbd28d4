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
from tests.recordings import PIECEWISE_LINEAR, recording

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
