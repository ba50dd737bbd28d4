import json
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from asymptotics import LimitMap, default_cell
from asymptotics.theory.conversion import h_min
from asymptotics.theory.limit import capture_threshold
from ionic.base.errors import InputError
from ionic.cell.ode import ODE
from ionic.cell.parameters import MITCHELL_SCHAEFFER, Cell
from ionic.core.beats import Flag
from ionic.core.parameters import from_record, to_records
from ionic.core.schedule import Schedule
from mapping.maps.paper import TABLE_1
from tests import ROOT
from tests.random_cells import random_population

CELL = default_cell()
STEADY = json.loads((ROOT / "tests" / "reference" / "steady.json").read_text())


def plain_beats(cell, intervals):
    """Each stimulus's APD, from the slow flow along the nullcline. No formula of the product is used."""

    def needed(v, c):  # the gate at which dv/dt = 0
        s, s0 = (4 * x * (1 - x) if cell.shape == "parabola" else 2 * min(x, 1 - x) for x in (v, cell.v_sldn))
        inward = cell.kappa * min(s / s0, 1) + (1 - cell.kappa + math.exp(-c) / cell.beta) * max(
            s - s0, 0
        ) / (1 - s0)
        return 4 * cell.tau_in / (cell.tau_out * inward)

    def rates(_, y, excited):
        u = min(needed(cell.v_sldn, 0) / y[0], 1)
        closing = y[0] * ((1 - u) / cell.tau_fclose + u / cell.tau_sclose)
        return -closing if excited else (1 - y[0]) / cell.tau_open, -(
            max(y[1], 0) ** cell.pump_power
        ) / cell.tau_pump

    def ends(_, y, excited):
        return y[0] - needed(0.5, y[1]) if excited else 1

    def flow(y, time, excited):
        return solve_ivp(
            rates,
            (0, time),
            y,
            "DOP853",
            args=(excited,),
            events=ends,
            rtol=1e-11,
            atol=1e-13,
            max_step=time / 20,
        )

    ends.terminal = True
    y, ahead = np.array([1.0, 0.0]), 0.0  # the state is known this far ahead of the stimulus
    for interval in intervals:
        climb = np.linspace(min(cell.v_stim, 0.5), 0.5, 50)
        apd = math.nan
        if ahead == 0 and all(y[0] > needed(v, y[1] + cell.epsilon * max(v - 0.3, 0) / 0.2) for v in climb):
            beat = flow(np.array([y[0], y[1] + cell.epsilon]), 1e4, True)
            y, apd, ahead = beat.y[:, -1], beat.t[-1], beat.t[-1]
        yield apd
        if interval > ahead:
            y = flow(y, interval - ahead, False).y[:, -1]
        ahead = max(ahead - interval, 0.0)


def gate_that_gives_a_plateau(model, c):
    """The least h at the stimulus from which a beat outlasts any fast transient, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(24):
        h = (low + high) / 2
        apd = model.pace(Schedule([2000]), (0, h, c)).apd[0]
        low, high = (low, h) if apd > 1000 * model.cell.tau_out else (h, high)
    return high


@pytest.mark.parametrize("seed", range(12))
def test_random_cells_and_schedules_follow_the_slow_flow(seed):
    cell = from_record(Cell, random_population("limit", 1, seed)[0].records[0])
    intervals = [*np.random.default_rng(seed).uniform(20, 900, 8), 1e4]
    beats = LimitMap(cell).pace(Schedule(intervals))
    np.testing.assert_allclose(beats.apd, list(plain_beats(cell, intervals)), atol=1e-4)


def test_a_fast_pump_ends_the_beat_at_the_first_of_three_roots():
    cell = CELL.replace(tau_sclose=100, tau_pump=150, epsilon=30, beta=0.01, kappa=0.5)
    apd = LimitMap(cell).pace(Schedule([1e4])).apd[0]
    assert apd == pytest.approx(next(plain_beats(cell, [1e4])), abs=1e-4)
    assert apd < 200 < 500 < LimitMap(cell.replace(epsilon=3)).pace(Schedule([1e4])).apd[0]


@pytest.mark.parametrize("case", STEADY, ids=lambda case: "{shape}-{tau_out}-{bcl}".format(**case))
def test_reference_orbits(case):
    cell = CELL.replace(shape=case["shape"]).scaled(case["tau_out"] / 3)
    assert LimitMap(cell).orbit(case["bcl"]).apd == pytest.approx(case["limit"], abs=1e-6)


def test_the_two_current_cell_has_the_map_of_mitchell_and_schaeffer():
    beats = LimitMap(MITCHELL_SCHAEFFER).pace(Schedule([400, 300, 350, 1000]))
    expected = 150 * np.log((1 - 0.8 * np.exp(-beats.di[1:] / 120)) / 0.2)
    np.testing.assert_allclose(beats.apd[1:], expected, rtol=1e-12)


@pytest.mark.parametrize("changes", [{}, {"shape": "tent"}, {"pump_power": 2}, {"pump_power": 0.5}])
def test_the_ode_tends_to_it_through_blocked_and_premature_beats(changes):
    cell = CELL.replace(epsilon=0.3, tau_pump=3000, **changes)
    schedule = Schedule([1000, 400, 300, 500, 600, 450, 1000])
    limit = LimitMap(cell).pace(schedule)
    assert Flag.SKIPPED in limit.flag
    errors = []
    for delta in (1e-4, 1e-5):
        ode = ODE(cell.scaled(delta), tolerance=1e-6).pace(schedule)
        np.testing.assert_array_equal(ode.flag, limit.flag)
        errors.append(np.nanmax(abs(ode.apd - limit.apd)))
    assert errors[1] < errors[0] / 4 and errors[1] < 0.25  # order 2/3 gives a factor of 4.6


def test_it_goes_on_below_the_di_where_the_papers_map_fails():
    def after_20_ms(model):
        first = model.pace(Schedule([2000])).apd[0]
        return model.pace(Schedule([first + 20, 1000])).apd[1]

    assert math.isnan(after_20_ms(TABLE_1))
    assert after_20_ms(LimitMap(CELL)) == pytest.approx(after_20_ms(ODE(CELL.scaled(1e-4))), abs=0.2)


@pytest.mark.parametrize("v_stim", [0.05, 0.25, 0.4, 0.6, 0.8, 0.95, 1.2])
def test_the_capture_threshold_is_the_odes_for_a_short_pulse(v_stim):
    cell = CELL.replace(v_stim=v_stim, t_stim=1e-3).scaled(1e-4)
    threshold = capture_threshold(to_records(cell)[0], 0.8)
    assert threshold == pytest.approx(gate_that_gives_a_plateau(ODE(cell), 0.8), rel=5e-4)
    assert threshold >= h_min(cell, 0.8 + cell.epsilon)
    for factor, flag in ((0.999, Flag.SKIPPED), (1.001, Flag.BEAT)):
        assert LimitMap(cell).pace(Schedule([2000]), (0, factor * threshold, 0.8)).flag[0] == flag


def test_zero_amplitude_gives_no_beats():
    assert not LimitMap(CELL.replace(v_stim=0)).pace(Schedule.periodic(1000, 3)).captured.any()


def test_bad_input_is_refused():
    with pytest.raises(InputError, match="takes a Cell, not a PaperMap; map_to_cell"):
        LimitMap(TABLE_1)
    with pytest.raises(InputError, match="h must be from 0 to 1"):
        LimitMap(CELL).pace(Schedule([1000]), (0, 1.5, 0))
