import math

import numpy as np
import pytest
from scipy.optimize import brentq

from ionic.base.errors import InputError, SimulationError
from ionic.core.beats import Flag
from ionic.core.parameters import make_records
from ionic.core.population import Population
from ionic.core.schedule import Schedule
from mapping.maps.paper import TABLE_1, PaperMap

# BCL, APD, DI, c and G' at the fixed points of Table 1's map.
FIXED_POINTS = [
    (1000, 587.7528, 412.2472, 0.8074, 0.0414),
    (600, 421.4761, 178.5239, 1.3547, 0.1800),
    (400, 280.3942, 119.6058, 2.0388, 0.3642),
    (300, 197.2149, 102.7851, 2.7230, 0.4904),
]


def plain_apd(p, di, c):
    """The paper's A = G(D) + Phi(c), or None where it gives no beat."""
    opened = 1 - p.alpha * math.exp(-di / p.tau_open) if di >= 0 else 0
    if opened <= 0:
        return None
    memory = p.tau_sclose * math.log((p.beta + math.exp(-c)) / (p.beta + 1))
    apd = p.a_max + p.tau_fclose * math.log(opened) + memory
    return apd if apd > 0 else None


def plain_beats(p, intervals):
    """(APD, DI, c) at each stimulus, on an absolute clock."""
    now, end, c = 0.0, -math.inf, 0.0
    for interval in intervals:
        apd = plain_apd(p, now - end, c)
        yield (math.nan, math.nan, c) if apd is None else (apd, now - end, c)
        if apd is not None:
            end, c = now + apd, c + p.epsilon
        now, c = now + interval, c * math.exp(-interval / p.tau_pump)


def random_map(seed):
    factors = np.random.default_rng(seed).uniform(0.5, 1.5, 9)
    changes = {name: value * f for (name, value), f in zip(TABLE_1.as_dict().items(), factors, strict=True)}
    return TABLE_1.replace(**changes | {"pump_power": 1})


@pytest.mark.parametrize("row", FIXED_POINTS)
def test_fixed_points_of_table_1(row):
    orbit = TABLE_1.orbit(row[0])
    found = orbit.bcl, orbit.apd, orbit.di, orbit.state[1], TABLE_1.G_slope(orbit.di)
    assert found == pytest.approx(row, abs=5.1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_agrees_with_a_plain_statement_of_the_map(seed):
    paper_map = random_map(seed)
    intervals = [*np.random.default_rng(seed).uniform(100, 1500, 60), 5000]
    beats = paper_map.pace(Schedule(intervals))
    apd, di, c = np.array(list(plain_beats(paper_map, intervals))).T
    assert 0 < np.isnan(apd).sum() < 60
    np.testing.assert_array_equal(beats.flag == Flag.SKIPPED, np.isnan(apd))
    np.testing.assert_allclose(beats.apd, apd, atol=1e-7)
    np.testing.assert_allclose(beats.di[1:], di[1:], atol=1e-7)
    np.testing.assert_allclose(beats.states["c"], c, atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_fixed_point_is_the_root_of_the_plain_map(seed):
    p, bcl = random_map(seed), 1500
    c = p.epsilon / math.expm1(bcl / p.tau_pump)
    di = brentq(lambda di: di + (plain_apd(p, di, c) or 0) - bcl, 0, bcl, xtol=1e-12)
    assert p.orbit(bcl).state == pytest.approx((di, c), rel=1e-9)


@pytest.mark.parametrize(
    ("paper_map", "state"),
    [
        (TABLE_1, (-5, 0.5)),
        (TABLE_1, (300 * math.log(1.174) - 1e-6, 0.5)),
        (TABLE_1.replace(a_max=100), (1000, 5)),
    ],
    ids=["during a beat", "G undefined", "A not positive"],
)
def test_a_skipped_stimulus_adds_no_charge(paper_map, state):
    beats = paper_map.pace(Schedule([400]), state)
    assert beats.flag[0] == Flag.SKIPPED
    assert np.isnan([beats.apd[0], beats.di[0], beats.onset[0]]).all()
    assert beats.final_state == pytest.approx((state[0] + 400, state[1] * math.exp(-400 / 30000)))


def test_a_beat_that_the_run_cuts_short_has_no_apd():
    beats = TABLE_1.pace(Schedule([300, 300]))
    assert beats.flag.tolist() == [Flag.INCOMPLETE, Flag.SKIPPED]
    assert np.isnan(beats.apd).all()


@pytest.mark.parametrize("power", [1, 0.5, 2])
@pytest.mark.parametrize("bcl", [1000, 300, 150])
def test_jacobian_agrees_with_differences_and_with_the_multipliers(power, bcl):
    paper_map = TABLE_1.replace(pump_power=power, a_max=800)
    orbit, jacobian = paper_map.orbit(bcl), paper_map.jacobian(bcl)
    for column, probe in zip(jacobian.T, 1e-7 * np.eye(2), strict=True):
        up, down = (paper_map.pace(Schedule([bcl]), orbit.state + s * probe).final_state for s in (1, -1))
        assert np.subtract(up, down) / 2e-7 == pytest.approx(column, rel=1e-4, abs=1e-6)
    assert sorted(orbit.multipliers) == pytest.approx(sorted(np.diag(jacobian)), rel=1e-6)


def test_multipliers_are_minus_the_slope_and_the_pump_decay():
    assert np.diag(TABLE_1.jacobian(400)) == pytest.approx([-0.3642, math.exp(-400 / 30000)], abs=5e-5)


def test_no_memory_and_undefined_g():
    assert TABLE_1.replace(beta=math.inf).Phi([0, 3]).tolist() == [0, 0]
    assert np.isnan([TABLE_1.G(48), TABLE_1.G_slope(48)]).all()
    assert TABLE_1.G(math.inf) == 889


def test_there_is_no_fixed_point_below_the_shortest_di():
    with pytest.raises(SimulationError, match="no 1:1 orbit"):
        TABLE_1.jacobian(40)


def test_a_batch_gives_each_map_its_own_beats():
    maps = [random_map(seed) for seed in range(70)]
    records = make_records(PaperMap, {name: [getattr(p, name) for p in maps] for name in TABLE_1.as_dict()})
    batch = Population(TABLE_1, records, threads=2).run(np.full(30, 450.0))
    np.testing.assert_array_equal(batch.apd, [p.pace(Schedule.periodic(450, 30)).apd for p in maps])


@pytest.mark.parametrize("value", [math.nan, -1, "3"])
@pytest.mark.parametrize("name", TABLE_1.as_dict())
def test_bad_parameters_are_refused_by_name(name, value):
    with pytest.raises(InputError, match=name):
        TABLE_1.replace(**{name: value})
