"""The corrected map where layers overlap, and what it says about its own error."""

import numpy as np
import pytest

from asymptotics import CorrectedMap, LimitMap, compare, default_cell, steady
from benchmarks import fidelity
from ionic import ODE, Flag, InputError, Schedule, SimulationError
from ionic.cell.parameters import SHAPES
from tests.random_cells import wild_population

CELL = default_cell()
STATE = (0, 0.7, 0.8)
both_shapes = pytest.mark.parametrize("shape", SHAPES)


def both(cell, intervals, state=STATE):
    return (m.pace(Schedule(intervals), state) for m in (ODE(cell, tolerance=1e-6), CorrectedMap(cell)))


def test_the_targets_on_a_few_random_cells():
    random = np.random.default_rng(7)
    cells = fidelity.random_cells(100, random)
    regular = fidelity.steady_errors(cells, random.uniform(250, 2000, len(cells)))
    premature, differ = fidelity.premature_errors(cells)
    irregular = fidelity.irregular_errors(Schedule(random.uniform(500, 1200, 300)))
    assert np.mean(np.abs(regular.free) < 0.1) > 0.97
    assert np.mean(np.abs(premature.free) < 1) > 0.99 and differ < 0.003
    assert np.sqrt(np.mean(irregular.one_step**2)) < 0.3
    _, error, estimate = np.abs(np.hstack([regular, premature, irregular]))
    assert np.mean(error < estimate) > 0.95 and np.nanmedian(estimate / error) < 5


def test_far_from_the_paper_a_large_error_comes_with_its_estimate_or_a_warning():
    (_, error, estimate), warned = fidelity.far_errors(
        wild_population(3000, 7).records, np.random.default_rng(7)
    )
    assert warned < 0.15
    assert np.mean(np.abs(error) > np.maximum(3 * estimate, 0.1)) < 0.003


def test_a_pulse_far_above_1_opens_a_gate_that_is_slowest_at_the_top():
    cell = CELL.replace(tau_fclose=2000, tau_sclose=50, v_stim=1.8, t_stim=0.3)
    ode, ours = both(cell, [5000], (0, 1, 0.5))
    assert ours.apd == pytest.approx(ode.apd, abs=0.1)


@both_shapes
@pytest.mark.parametrize("early", [150, 90, 60, 40, 20, 10, 3, 0.5])
def test_a_stimulus_in_the_tail_of_a_beat(shape, early):
    cell = CELL.replace(shape=shape)
    alone, _ = both(cell, [2000])
    ode, ours = both(cell, [alone.onset[0] + alone.apd[0] - early, 400, 2000])
    np.testing.assert_allclose(ours.apd, ode.apd, atol=0.05)
    assert ours.final_state[2] == pytest.approx(ode.final_state[2], abs=2e-4)


@both_shapes
@pytest.mark.parametrize("interval", [130, 170, 210, 290])
def test_every_stimulus_in_a_beat_changes_it(shape, interval):
    ode, ours = both(CELL.replace(shape=shape), [interval] * (560 // interval) + [2000])
    assert ours.apd[0] == pytest.approx(ode.apd[0], abs=0.05)


@both_shapes
def test_stimuli_in_a_beat_add_no_error_when_the_pump_is_strong(shape):
    ode, ours = both(CELL.replace(shape=shape, tau_pump=1200, epsilon=1.5), [90] * 4 + [2000])
    assert list(ode.flag[1:]) == [Flag.SKIPPED] * 4
    assert abs(ours.apd[0] - ode.apd[0]) < min(ours.error_estimate[0], 0.5)


@pytest.mark.parametrize("di", [1, 3, 8, 20])
def test_the_v_that_a_beat_leaves_is_a_negative_wait(di):
    alone, _ = both(CELL, [2000])
    ode, ours = both(CELL, [alone.onset[0] + alone.apd[0] + di])
    (v, h, c), (wait, *others) = ode.final_state, ours.final_state
    assert -wait == pytest.approx(v, rel=0.02) and others == pytest.approx([h, c], rel=1e-3)
    later = Schedule([2000])
    assert CorrectedMap(CELL).pace(later, ours.final_state).flag == ODE(CELL).pace(later, (v, h, c)).flag
    assert LimitMap(CELL).pace(later, ours.final_state).final_state[0] == 0


def test_after_a_long_rest_the_wait_is_0():
    assert str(CorrectedMap(CELL).pace(Schedule([1500]), STATE).final_state[0]) == "0.0"


def test_jobs_start_it_from_any_v_between_beats():
    beats = compare(CELL, Schedule([2000]), maps=[CorrectedMap(CELL)], state=(0.08, 0.08, 0.8))["beats"]
    assert beats["corrected"] == pytest.approx(beats["ode"], abs=0.1)
    with pytest.raises(InputError, match="from 0 to v_crit"):
        compare(CELL, Schedule([2000]), maps=[CorrectedMap(CELL)], state=(0.5, 0.08, 0.8))


def test_the_rhythm_whose_skipped_stimulus_falls_in_the_tail():
    rhythms = steady([ODE(CELL), CorrectedMap(CELL)], 680)["rhythms"]
    ode, ours = (rhythms.select(rhythms["model"] == name) for name in ("ode", "corrected"))
    np.testing.assert_allclose(ours["apd"], ode["apd"], atol=0.1)
    assert 0 < ours["error_estimate"][0] < 0.1


def test_a_cell_that_fires_twice_is_named(caplog):
    cell, schedule = CELL.replace(v_crit=0.4, tau_open=20), Schedule.periodic(2000, 2)
    with pytest.raises(SimulationError, match="twice"):
        ODE(cell).pace(schedule)
    assert np.isinf(CorrectedMap(cell).pace(schedule).error_estimate).all()
    assert "fires twice" in caplog.text


@pytest.mark.parametrize(
    ("changes", "intervals", "words"),
    [
        ({"tau_pump": 3000, "epsilon": 5.5, "beta": 0.002}, [4000], "pump is far slower"),
        ({"tau_fclose": 2, "v_sldn": 0.6, "delta": 3}, [2000], "tau_out is far shorter"),
        ({}, [590, 15, 2000], "one stimulus in the tail"),
    ],
)
def test_other_assumptions_that_fail_are_named(caplog, changes, intervals, words):
    ode, ours = both(CELL.replace(**changes), intervals)
    assert words in caplog.text
    assert max(abs(ode.apd[0] - ours.apd[0]), 1) < ours.error_estimate[0]


def test_the_edge_of_capture_is_named(caplog):
    model, low, high = CorrectedMap(CELL.replace(tau_open=3000)), 0.05, 0.2
    for _ in range(30):
        middle = (low + high) / 2
        skipped = model.pace(Schedule([2000]), (0, middle, 0.8)).flag[0] == Flag.SKIPPED
        low, high = (middle, high) if skipped else (low, middle)
    assert "edge of capture" in caplog.text


def test_ordinary_pacing_gives_no_warning(caplog):
    for bcl in 300, 400, 600, 1000, 5000:
        beats = CorrectedMap(CELL).pace(Schedule.periodic(bcl, 200))
        np.testing.assert_array_equal(np.isfinite(beats.error_estimate), beats.flag == Flag.BEAT)
    assert not caplog.text
