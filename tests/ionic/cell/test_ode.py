"""The solver's answers, against stored references, SciPy and closed forms."""

import json

import numpy as np
import pytest

from asymptotics import default_cell
from ionic import MITCHELL_SCHAEFFER, ODE, Cell, Flag, Schedule, SimulationError, Status, pace_many
from tests import ROOT, plain_ode
from tests.random_cells import random_cell

CASES = json.loads((ROOT / "tests" / "reference" / "beats.json").read_text())
CELL = default_cell()


def whole(beats):
    rows = beats.flag == Flag.BEAT
    return beats.onset[rows], beats.apd[rows]


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_the_reference_beats_are_reproduced(case, tolerance):
    cell = Cell(**{name: float(x) if name == "beta" else x for name, x in case["cell"].items()})
    onset, apd = whole(ODE(cell, tolerance=tolerance).pace(Schedule(case["intervals"]), case["state"]))
    assert apd == pytest.approx(case["apd"], abs=tolerance, rel=0)
    assert onset == pytest.approx(case["onset"], abs=tolerance, rel=0)


@pytest.mark.parametrize("seed", range(16))
def test_random_cells_on_random_schedules_agree_with_scipy(seed):
    random = np.random.default_rng(seed)
    cell = random_cell(random, pump_power=(1, 1, 2, 0.6)[seed % 4])
    intervals, state = (
        [*random.uniform(200, 1200, 3), 2500],
        (0, random.uniform(0.6, 1), random.uniform(0, 2)),
    )
    onset, apd, final = plain_ode.beats(cell, intervals, state)
    assert len(apd)
    if np.histogram(onset, np.cumsum([0, *intervals]))[0].max() > 1:
        with pytest.raises(SimulationError, match="fired twice"):
            ODE(cell).pace(Schedule(intervals), state)
        return
    for tolerance in (1e-3, 1e-5):
        beats = ODE(cell, tolerance=tolerance).pace(Schedule(intervals), state)
        assert np.array(whole(beats)) == pytest.approx(np.array([onset, apd]), abs=tolerance, rel=0)
        assert beats.final_state == pytest.approx(final, abs=1e-6)


@pytest.mark.parametrize(
    "changes",
    [
        {"v_crit": 0.3},  # two kinks coincide
        {"v_crit": 0.1 + 1e-7},  # or nearly
        {"v_crit": 1e-3},
        {"v_sldn": 0.501},
        {"v_stim": 30, "shape": "tent"},  # the pulse drives v far past 1
        {"v_stim": 5, "t_stim": 50},
        {"epsilon": 5, "tau_pump": 200},  # c changes within a step
        {"v_stim": 0.35, "tau_in": 1.0},  # v turns inside the charge window
    ],
    ids=str,
)
def test_awkward_cells_agree_with_scipy(changes):
    cell, intervals, state = CELL.replace(**changes), [400, 500, 2500], (0, 1, 0.5)
    _, apd, final = plain_ode.beats(cell, intervals, state)
    beats = ODE(cell).pace(Schedule(intervals), state)
    assert whole(beats)[1] == pytest.approx(apd, abs=1e-3, rel=0)
    assert beats.final_state == pytest.approx(final, abs=1e-6)


@pytest.mark.parametrize("pump_power", [0.3, 0.5, 3])
def test_a_pump_that_starts_empty_or_runs_dry_agrees_with_scipy(pump_power):
    times = {"tau_in": 0.0356, "tau_out": 0.5, "tau_fclose": 1.41, "tau_sclose": 19.6, "tau_pump": 436}
    shape = {"beta": 2.38, "kappa": 0.555, "v_sldn": 0.803, "v_crit": 0.292, "shape": "tent"}
    cell = CELL.replace(**times, **shape, epsilon=0.06, t_stim=0.3, pump_power=pump_power)
    _, apd, _ = plain_ode.beats(cell, [2000, 700])
    assert ODE(cell).pace(Schedule([2000, 700])).apd == pytest.approx(apd, abs=1e-3, rel=0)


@pytest.mark.parametrize("pump_power", [0.1, 1, 2])
def test_charge_comes_in_while_a_stiff_v_creeps_through_the_window(pump_power):
    # A long pulse holds v at a balance, which rises as the gate opens.
    times = {"tau_in": 0.006, "tau_out": 0.01, "tau_open": 200, "tau_pump": 2000, "t_stim": 300}
    cell = CELL.replace(**times, v_stim=6600, v_crit=0.45, beta=3, epsilon=0.5, pump_power=pump_power)
    *_, final = plain_ode.beats(cell, [300], (0, 0, 0))
    assert 0.31 < final[0] < 0.45
    assert ODE(cell).pace(Schedule([300]), (0, 0, 0)).final_state == pytest.approx(final, abs=1e-5, rel=0)


def test_the_two_current_cell_solves_the_equations_of_mitchell_and_schaeffer():
    for v in (0.05, 0.2, 0.7, 0.95):
        dv, *_ = plain_ode.rates(MITCHELL_SCHAEFFER, v, 0.6, 0.0, 0.0, v)
        assert dv == pytest.approx(0.6 * v * v * (1 - v) / 0.3 - v / 6)


@pytest.mark.parametrize("shape", ["parabola", "tent"])
def test_the_error_follows_the_tolerance_from_the_mildest_cell_to_the_stiffest(shape):
    cells = [CELL.replace(shape=shape).scaled(delta) for delta in np.geomspace(2, 1e-4, 24)]

    def apds(tolerance):
        models = [ODE(cell, tolerance=tolerance) for cell in cells]
        return pace_many(models, Schedule([1000, 800, 1300]), state=(0, 0.8, 0.8)).apd

    exact = apds(1e-8)
    for tolerance in (1e-2, 1e-3, 1e-4, 1e-5, 1e-6):
        assert tolerance / 100 < np.abs(apds(tolerance) - exact).max() < tolerance


@pytest.mark.parametrize("pump_power", [1, 2])
def test_each_upstroke_brings_in_exactly_epsilon(pump_power):
    cell = CELL.replace(tau_pump=1e18, pump_power=pump_power)
    beats = ODE(cell).pace(Schedule.periodic(1500, 6))
    assert beats.states["c"] == pytest.approx(cell.epsilon * np.arange(6), abs=1e-12)


def test_a_trace_follows_scipy_and_has_the_same_beats():
    schedule = Schedule([1000.05, 900])
    trace = ODE(CELL).trace(schedule, (0, 0.9, 0.5), dt=0.25)
    assert trace.time == pytest.approx(0.25 * np.arange(7601))
    for start, solution, *_ in plain_ode.segments(CELL, schedule.intervals, (0, 0.9, 0.5)):
        inside = (start <= trace.time) & (trace.time < start + solution.t[-1])
        if inside.any():
            ours = np.array([trace.v, trace.h, trace.c])[:, inside]
            assert ours == pytest.approx(solution.sol(trace.time[inside] - start), abs=2e-4)
    assert trace.beats.apd == pytest.approx(ODE(CELL).pace(schedule, (0, 0.9, 0.5)).apd, abs=1e-3)


def test_a_run_goes_on_from_its_final_state():
    model = ODE(CELL)
    first = model.pace(Schedule.periodic(1200, 3))
    second = model.pace(Schedule.periodic(1200, 3), first.final_state)
    assert second.apd == pytest.approx(model.pace(Schedule.periodic(1200, 6)).apd[3:], abs=1e-3)


def test_a_run_longer_than_one_compiled_call_is_whole():
    beats = ODE(CELL).pace(Schedule.periodic(1000, 8000), (0, 0.8, 0.8))
    assert beats.apd[1000:] == pytest.approx(629.932, abs=1e-3)


def test_many_cells_survive_the_pause_between_compiled_calls():
    models = [ODE(CELL.scaled(delta)) for delta in np.geomspace(1, 1e-3, 40)]
    many = pace_many(models, Schedule.periodic(1000, 1200), state=(0, 0.8, 0.8), threads=1)
    assert set(many.status) == {Status.OK}
    assert many.apd[:, -1] == pytest.approx([model.orbit(1000).apd for model in models], abs=1e-3)


def test_many_cells_agree_with_one_and_ignore_their_neighbours_and_threads():
    random = np.random.default_rng(1)
    models = [ODE(random_cell(random, pump_power=1 + (n % 5 == 0))) for n in range(150)]
    schedule = Schedule.periodic(2500, 4)
    together = pace_many(models, schedule, threads=1)
    assert set(together.status) == {Status.OK}
    order = random.permutation(150)
    shuffled = pace_many([models[n] for n in order], schedule, threads=2)
    np.testing.assert_array_equal(shuffled.apd, together.apd[order])
    np.testing.assert_array_equal(pace_many(models[7:8], schedule).apd[0], together.apd[7])
    np.testing.assert_allclose([model.pace(schedule).apd for model in models], together.apd, 0, 1e-3)
    np.testing.assert_array_equal(together[3].di, together.di[3])


@pytest.mark.parametrize("tolerance", [1e-2, 1e-3])
def test_stiff_steps_towards_the_fold_keep_to_the_tolerance(tolerance):
    random = np.random.default_rng(3)
    cells = [default_cell().scaled(10 ** random.uniform(-4, -1)) for _ in range(96)]
    schedules = [Schedule(random.uniform(1100, 1600, 3)) for _ in cells]
    loose, close = (
        pace_many([ODE(cell, tolerance=own) for cell in cells], schedules) for own in (tolerance, 1e-6)
    )
    assert np.abs(loose.apd - close.apd).max() < tolerance
