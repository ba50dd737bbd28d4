"""Cells, schedules, parameter sets and batches are checked where they are made."""

import math

import numpy as np
import pytest

from asymptotics import Setup, default_cell
from asymptotics.models.setup import resolve_many
from ionic import MITCHELL_SCHAEFFER, ODE, Cell, InputError, Schedule, pace_many
from ionic.core.parameters import from_record
from mapping import TABLE_1, PaperMap, UserMap

CELL = default_cell()


@pytest.mark.parametrize(
    ("name", "value"),
    [("kappa", 1.01), ("v_sldn", 0.5), ("v_crit", 0.5), ("beta", 0), ("epsilon", -1), ("shape", "round")],
)
def test_a_cell_outside_its_ranges_is_refused(name, value):
    with pytest.raises(InputError, match=name):
        CELL.replace(**{name: value})


@pytest.mark.parametrize(
    "intervals", [[], [100, 0], [-1], [math.nan], [math.inf], [[1, 2]], [1, [2]], ["300"], [True], 300, None]
)
def test_bad_intervals_are_refused(intervals):
    with pytest.raises(InputError, match="interval"):
        Schedule(intervals)


@pytest.mark.parametrize("beats", [0, 2.5, 10**12])
def test_a_bad_count_of_beats_is_refused_at_once(beats):
    with pytest.raises(InputError, match="beats must be a whole number"):
        Schedule.periodic(1000, beats)


def test_a_schedule_keeps_its_own_read_only_copy():
    intervals = np.array([500.0, 300.0])
    schedule = Schedule(intervals) + Schedule.periodic(100, 2)
    intervals[0] = 1
    assert schedule.times.tolist() == [0, 500, 800, 900]
    assert schedule.duration == 1000
    with pytest.raises(ValueError, match="read-only"):
        schedule.intervals[0] = 1


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (lambda: ODE(TABLE_1), "map_to_cell"),
        (lambda: ODE(CELL, tolerance=0), "tolerance"),
        (lambda: ODE(CELL).pace([1000]), "Schedule"),
        (lambda: ODE(CELL).pace(Schedule([0.5])), "shorter than the pulse"),
        (lambda: ODE(CELL).pace(Schedule([1000]), (0, 1)), "v, h, c"),
        (lambda: ODE(CELL).pace(Schedule([1000]), (0, 1.1, 0)), "state's h"),
        (lambda: ODE(CELL).pace(Schedule([1000]), (math.nan, 1, 0)), "state's v"),
        (lambda: ODE(CELL).trace(Schedule([1000]), dt=1e-300), "raise dt"),
        (lambda: pace_many([], Schedule([1000])), "one or more models"),
        (lambda: pace_many([CELL], Schedule([1000])), "ODE"),
        (lambda: pace_many([ODE(CELL), TABLE_1], Schedule([1000])), "one kind"),
        (lambda: pace_many([ODE(CELL), ODE(CELL, tolerance=1e-5)], Schedule([1000])), "same tolerance"),
        (lambda: pace_many([TABLE_1] * 2, [Schedule([1000])]), "one for each"),
        (lambda: pace_many([TABLE_1] * 2, 1000), "one for each"),
        (lambda: pace_many([TABLE_1] * 2, [Schedule([1]), Schedule([1, 1])]), "same number"),
        (lambda: pace_many([TABLE_1] * 101, Schedule.periodic(1000, 10**6)), "use a sweep"),
        (lambda: Setup({"a_max": 900, "kappa": 0.5}), "name one pair"),
    ],
)
def test_a_misuse_names_its_remedy(job, words):
    with pytest.raises(InputError, match=words):
        job()


def test_naming_every_field_gives_exactly_that_cell():
    assert Setup(MITCHELL_SCHAEFFER.as_dict()).cell() == MITCHELL_SCHAEFFER


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"tau_out": 2.0},
        {"a_max": 1000.0, "tau_out": 1.0},
        {"delta": 0.1, "shape": "tent", "beta": math.inf},
    ],
)
def test_one_setup_and_many_agree_and_survive_a_file(values, tmp_path):
    setup, many = Setup(values), resolve_many(values, 2)
    assert from_record(Cell, many.cells[1]).as_dict() == pytest.approx(setup.cell().as_dict())
    assert from_record(PaperMap, many.maps[1]).as_dict() == pytest.approx(setup.paper_map().as_dict())
    setup.save(tmp_path / "cell.toml")
    assert Setup.read(tmp_path / "cell.toml") == setup


def test_maps_with_different_functions_are_not_paced_as_one():
    short, long = UserMap(lambda di: 100.0), UserMap(lambda di: 200.0)
    assert pace_many([short, short], Schedule([500])).apd.tolist() == [[100], [100]]
    with pytest.raises(InputError, match="same function"):
        pace_many([short, long], Schedule([500]))
