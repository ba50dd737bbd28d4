"""The command line's frame, through pace, show and plot."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from asymptotics import default_cell, load
from ionic import ODE, Schedule


def test_csv_has_every_digit_and_empty_fields_for_no_value(cli):
    run = cli("pace", "--intervals", "1000,300,900", "--state", "0,1,0.8", "--csv")
    beats = ODE(default_cell()).pace(Schedule([1000, 300, 900]), (0, 1, 0.8))
    for name in ("onset", "apd", "di"):
        np.testing.assert_array_equal(run.column(name), getattr(beats, name))
    assert [run.rows[2][name] for name in ("onset", "apd", "di", "flag")] == ["", "", "", "skipped"]


def test_a_person_sees_the_parameters_and_a_short_table(cli):
    run = cli("pace", "--model", "limit", "--beats", 500, "--set", "tau_open=250")
    assert "tau_open=250" in run.out
    assert "apd (ms)" in run.out
    assert len(run.out.splitlines()) < 40


def test_set_wins_over_the_parameter_file(cli):
    Path("cell.toml").write_text("tau_open = 100\nbeta = inf\n")
    cli("pace", "--params", "cell.toml", "--set", "tau_open=150", "--out", "a.h5")
    used = load("a.h5").settings["models"]["ode"]
    assert (used["tau_open"], used["beta"]) == (150, np.inf)


def test_a_stored_run_is_shown_and_drawn(cli):
    printed = cli("pace", "--bcl", 400, "--out", "a.h5", "--csv").out
    assert cli("show", "a.h5", "--csv").out == printed
    assert "tolerance=0.001" in cli("show", "a.h5").out
    assert Path(cli("plot", "a.h5", "--format", "pdf").out.strip()).read_bytes().startswith(b"%PDF")
    assert cli("pace", "--out", "a.h5").refused("a.h5 exists", "--overwrite")


@pytest.mark.parametrize("name", ["trace.h5", "trace.csv"])
def test_a_stored_trace_gives_the_extractor_the_same_beats(cli, name):
    located = cli("pace", "--beats", 3, "--trace", name, "--dt", 0.02, "--csv").column("apd")
    extracted = cli("extract", name, "--threshold", 0.1, "--csv").column("apd")
    assert extracted == pytest.approx(located, abs=2e-3)


def test_a_trace_is_drawn(cli):
    cli("pace", "--beats", 1, "--trace", "trace.h5")
    assert Path(cli("plot", "trace.h5").out.strip()).read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("pase", "'pace'"),
        ("pace --bcl nan", "bcl"),
        ("pace --bcl fast", "--bcl"),
        ("pace --beats 1000000000", "10,000,000"),
        ("pace --bcl 500 --intervals 500", "either"),
        ("pace --intervals 500,,3", "commas"),
        ("pace --set tau_out", "name=value"),
        ("pace --set tau_ot=3", "'tau_out'"),
        ("pace --set tau_out=-3", "tau_out must be positive"),
        ("pace --model papr", "'paper'"),
        ("pace --model ode,paper", "one model"),
        ("pace --set pump_power=500 --state 0,1,5", "at most 20"),
        ("pace --set pump_power=500 --model paper", "at most 20"),
        ("pace --params none.toml", "none.toml"),
        ("pace --out a.txt", ".h5"),
        ("pace --model paper --state 0.5,1,0", "v must be 0"),
        ("pace --model paper --trace a.h5", "no trace"),
        ("pace --trace a.h5 --out a.h5", "same file"),
        ("pace --set alpha=0.9", "--model paper"),
        ("pace --dt 1", "--trace"),
        ("show none.h5", "no such file"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, arguments, words):
    assert cli(*arguments.split()).refused(words)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "heavy"), [(["--help"], {"numpy", "numba"}), (["pace"], {"matplotlib", "scipy.optimize"})]
)
def test_a_command_loads_only_what_it_needs(arguments, heavy):
    code = f"import sys, asymptotics.cli as cli; assert not cli.main({arguments}); print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert not heavy & set(run.stdout.split())


def test_a_sweep_file_may_have_capitals_and_quoted_numbers(cli):
    Path("s.toml").write_text('Models = ["Paper"]\nbeats = "3"\n[Axes]\nBCL = ["900", 1000]\n')
    assert cli("sweep", "s.toml", "--out", "s.h5").code == 0
    assert load("s.h5").array("paper", "apd").shape == (2, 3)
