"""Schedules from files, from stimulus times and at random."""

import numpy as np
import pytest
from scipy.stats import kstest

from ionic import InputError, Schedule, read_schedule

INTERVALS = [1000, 700, 300, 1000]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1000\n700\n300\n1000\n", {}),
        ("1000,700,300,1000\n", {}),
        ("1\n0.7\n0.3\n1\n", {}),
        ("0\n1000\n1700\n2000\n", {}),
        ("50\n1050\n1750\n2050\n", {"holds": "times"}),
        ("1 1000\n2 700\n3 300\n4 1000\n", {}),
        ("Time (s)\n5\n6\n6.7\n7\n", {}),
        ("beat;RR interval [s];APD\n1;1,0;300\n2;0,7;280\n3;0,3;\n4;1,0;290\n", {}),
        ("stim_time,apd,onset\n0,300,2\n1000,280,1002\n1700,,\n2000,290,2002\n", {}),
        ("rate (bpm)\n60\n85.714285714\n200\n60\n", {}),
        ("a,b\n1e6,5\n7e5,5\n3e5,5\n1e6,5\n,5\n", {"column": "a", "time_unit": "us"}),
    ],
)
def test_every_way_to_write_a_schedule_gives_the_same(text, options, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    assert read_schedule(tmp_path / "s.csv", **options).intervals == pytest.approx(INTERVALS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("300\n400\n500\n", "--schedule-holds times"),
        ("100\n200\n300\n290\n500\n600\n", "--schedule-holds times"),
        ("t,v\n0,-80\n0.1,-79\n0.2,20\n", "--schedule-column"),
        ("stimulus\n0\n500\n500\n", "number 3"),
        ("stimulus\n0\n", "two or more"),
        ("bcl\n500\n-1\n400\n", "interval 2"),
        ("n,bcl\n1,500\n2,\n3,400\n", "entry 2 is empty"),
        ("bcl (mV)\n500\n400\n", "no unit of time"),
        ("", "s.csv"),
    ],
)
def test_a_file_that_leaves_doubt_is_refused(text, words, cli, tmp_path):
    (tmp_path / "s.csv").write_text(text)
    assert cli("pace", "--model", "paper", "--schedule", "s.csv").refused("s.csv", words)


def test_a_stored_run_and_an_array_are_schedules_too(cli):
    first = cli("pace", "--model=paper", "--random=900,1200", "--beats=5", "--out=run.h5", "--csv")
    np.save("times.npy", first.column("stimulus"))
    for name in "run.h5", "times.npy":
        again = cli("pace", "--model=paper", "--schedule", name, "--csv")
        assert again.column("apd") == pytest.approx(first.column("apd"))
        assert "5 stimuli" in again.err


def test_random_intervals_are_even_and_follow_their_seed():
    intervals = Schedule.random(500, 1200, 2000, seed=7).intervals
    assert kstest(intervals, "uniform", (500, 700)).pvalue > 0.01
    assert intervals == pytest.approx(np.random.default_rng(7).uniform(500, 1200, 2000))
    assert Schedule.random(500, 1200, 9, seed=7) == Schedule(intervals[:9]) != Schedule.random(500, 1200, 9)


@pytest.mark.parametrize("arguments", [(0, 5, 3), (9, 5, 3), (5, np.inf, 3), (5, 9, 0), (5, 9, 10**9)])
def test_bad_bounds_are_refused(arguments):
    with pytest.raises(InputError):
        Schedule.random(*arguments)


@pytest.mark.parametrize(
    ("arguments", "word"),
    [
        ("--random 500", "SHORTEST"),
        ("--random 500,900 --bcl 700", "either"),
        ("--random 500,900 --seed -1", "seed"),
        ("--seed 3", "--random"),
        ("--schedule-unit s", "--schedule"),
    ],
)
def test_options_that_do_not_go_together_are_refused(arguments, word, cli):
    assert cli("pace", *arguments.split()).refused(word)


def test_an_empty_first_entry_is_left_out_with_a_word(cli, tmp_path):
    (tmp_path / "s.csv").write_text("beat,RR\n1,\n2,900\n3,1100\n")
    run = cli("pace", "--model=paper", "--schedule=s.csv", "--csv")
    assert (run.column("stimulus"), "1 empty entry" in run.err) == ([0, 900], True)
