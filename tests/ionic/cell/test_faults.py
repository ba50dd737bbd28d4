"""Faults that users report of other simulators."""

import math
import pickle

import numpy as np
import pytest
from numba.core import event

from asymptotics import CorrectedMap, LimitMap, default_cell
from ionic import ODE, Flag, InputError, Schedule, SimulationError, Status, pace_many
from mapping import TABLE_1

CELL = default_cell()
every_model = pytest.mark.parametrize(
    "model", [ODE(CELL), TABLE_1, LimitMap(CELL), CorrectedMap(CELL)], ids=lambda model: model.name
)


@every_model
def test_a_stimulus_at_time_zero_fires(model):
    beats = model.pace(Schedule([2000]))
    assert beats.flag[0] == Flag.BEAT
    assert 0 <= beats.onset[0] < 1


@pytest.mark.parametrize("delta", [1, 1e-4])
@pytest.mark.parametrize("rest", [1e4, 1e9])
def test_a_stimulus_after_a_long_rest_is_not_stepped_over(rest, delta):
    beats = ODE(CELL.scaled(delta).replace(epsilon=0)).pace(Schedule([rest, 2000]))
    assert beats.onset[1] == pytest.approx(rest + beats.onset[0], abs=1e-4, rel=0)
    assert beats.apd[1] == pytest.approx(beats.apd[0], abs=1e-3)


def test_a_bcl_that_is_no_binary_fraction_gives_every_pulse():
    beats = ODE(CELL.replace(tau_sclose=60)).pace(Schedule.periodic(300.1, 3000))
    assert (beats.flag == Flag.BEAT).all()
    assert beats.stimulus[-1] == 2999 * 300.1
    assert np.ptp((beats.onset - beats.stimulus)[2000:]) < 1e-4


@pytest.mark.parametrize("kind", [ODE, LimitMap, CorrectedMap])
def test_zero_amplitude_gives_no_beats(kind):
    beats = kind(CELL.replace(v_stim=0)).pace(Schedule.periodic(1000, 3))
    assert (beats.flag == Flag.SKIPPED).all()
    assert np.isnan([beats.onset, beats.apd, beats.di]).all()


@every_model
def test_running_a_then_b_then_a_gives_identical_a(model):
    a, b = Schedule.periodic(700, 8), Schedule([350, 90, 1500])
    first, _, again = (model.pace(schedule).to_table() for schedule in (a, b, a))
    assert first == again


@pytest.mark.parametrize("value", [math.nan, -1, 0, math.inf, "3", None, True])
@pytest.mark.parametrize("name", ["tau_in", "tau_out", "tau_fclose", "tau_sclose", "tau_open", "tau_pump"])
def test_a_bad_time_constant_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"^{name} must be"):
        CELL.replace(**{name: value})


def test_a_misspelt_name_is_refused_with_the_right_one():
    with pytest.raises(InputError, match=r"'tau_opne'.*'tau_open'"):
        CELL.replace(tau_opne=100)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"tau_open": 0.5}, Status.SELF_EXCITED),
        ({"t_stim": 5000}, Status.INVALID),
        ({"tau_in": 5e-324}, Status.STEP_BUDGET),
    ],
)
def test_one_failing_cell_leaves_the_others_right(changes, status):
    good = [ODE(CELL.scaled(delta)) for delta in np.geomspace(1, 0.01, 20)]
    schedule = Schedule.periodic(1200, 4)
    mixed = pace_many([*good[:3], ODE(CELL.replace(**changes)), *good[3:]], schedule)
    assert mixed.status == (Status.OK,) * 3 + (status,) + (Status.OK,) * 17
    assert mixed.flag[3, -1] == Flag.FAILED
    assert np.isnan(mixed.apd[3, -1])
    np.testing.assert_array_equal(np.delete(mixed.apd, 3, axis=0), pace_many(good, schedule).apd)


def test_a_failing_cell_alone_says_when_and_why():
    with pytest.raises(SimulationError, match=r"stimulus 1 \(t = 0 ms\) at v = .*fired twice") as caught:
        ODE(CELL.replace(tau_open=0.5)).pace(Schedule([3000]))
    assert pickle.loads(pickle.dumps(caught.value)).status == Status.SELF_EXCITED  # as from a worker


@every_model
def test_stimuli_during_beats_never_give_a_negative_di(model):
    random = np.random.default_rng(0)
    for schedule in (Schedule.periodic(200, 300), Schedule(random.uniform(2, 700, 400))):
        beats = model.pace(schedule)
        assert (beats.flag == Flag.SKIPPED).any()
        assert np.isnan([beats.apd[~beats.captured], beats.di[~beats.captured]]).all()
        onset, apd, di = (column[beats.captured] for column in (beats.onset, beats.apd, beats.di))
        assert (di[1:] > 0).all()
        assert np.diff(onset) == pytest.approx(apd[:-1] + di[1:], abs=1e-6)


def test_a_beat_that_the_run_cuts_short_has_no_apd():
    beats = ODE(CELL).pace(Schedule([100, 100]))
    assert beats.flag.tolist() == [Flag.INCOMPLETE, Flag.SKIPPED]
    assert np.isnan(beats.apd).all()


@every_model
@pytest.mark.parametrize("protocol", [4, 5])
def test_what_a_worker_unpickles_needs_no_more_compiling(model, protocol):
    schedule = Schedule([1000, 800])
    expected = model.pace(schedule).to_table()
    model, schedule = pickle.loads(pickle.dumps((model, schedule), protocol))
    with event.install_recorder("numba:compiler_lock") as compiler:
        assert model.pace(schedule).to_table() == expected
    assert not compiler.buffer


def test_a_pulse_that_only_just_fails_does_not_stall_a_long_rest():
    # Stepping through this rest would use up the budget, because c changes by thousands.
    cells = [CELL.replace(v_stim=v_stim, tau_pump=1e8) for v_stim in np.linspace(0.012, 0.016, 200)]
    many = pace_many([ODE(cell, tolerance=1e-7) for cell in cells], Schedule([1e9]), state=(0, 1, 15_000))
    assert set(many.flag[:, 0]) == {Flag.BEAT, Flag.SKIPPED}
    assert set(many.status) <= {Status.OK, Status.INACCURATE}  # the latter at the very threshold


def test_a_tail_on_the_edge_of_firing_again_is_solved_closely():
    times = {"tau_in": 0.012257, "tau_out": 2.1342, "tau_fclose": 150.63, "tau_sclose": 195.2}
    memory = {"tau_open": 28.852, "tau_pump": 1288.9, "epsilon": 0.23227, "beta": 1.7613, "kappa": 0.52062}
    levels = {"v_sldn": 0.60037, "v_crit": 0.21231, "v_stim": 0.30413, "t_stim": 0.72727}
    cell = CELL.replace(**times, **memory, **levels, shape="tent")
    starts = [(0, 1, c) for c in np.linspace(0.112, 0.118, 61)]
    usual, close = (
        pace_many([ODE(cell, tolerance=tolerance)] * len(starts), Schedule([1400]), state=starts).status
        for tolerance in (1e-3, 1e-7)
    )
    assert set(close) == {Status.OK, Status.SELF_EXCITED}
    assert usual == close
