import math

import numpy as np
import pytest

from asymptotics.models.registry import make_model
from asymptotics.models.setup import Setup
from asymptotics.models.sources import CELL_MODELS
from asymptotics.theory.conversion import default_cell
from asymptotics.theory.limit import LimitMap
from ionic.base.errors import InputError, SimulationError
from ionic.cell.ode import ODE
from ionic.cell.parameters import MITCHELL_SCHAEFFER
from ionic.core.beats import Flag
from ionic.core.population import Population
from ionic.core.schedule import Schedule
from ionic.core.status import Status
from ionic.periodic.orbits import find_orbits
from mapping.maps.paper import TABLE_1
from tests.random_cells import ALTERNATING, paced, random_population

every_model = pytest.mark.parametrize("name", CELL_MODELS)


@every_model
def test_an_ordinary_orbit_takes_at_most_30_beats(name, monkeypatch):
    run, counted = Population.run, []

    def counting(*arguments):
        batch = run(*arguments)
        counted.append(batch.flag.size)
        return batch

    monkeypatch.setattr(Population, "run", counting)
    bcls = np.geomspace(300, 30000, 50)
    orbits = find_orbits(Population(make_model(name, Setup())).take([0] * 50), bcls)
    assert orbits.stable.all()
    assert orbits.simulated.sum() == sum(counted)
    assert orbits.simulated.max() <= 30


@every_model
def test_long_pacing_reaches_the_orbit_at_the_rate_of_its_multiplier(name):
    model = make_model(name, Setup(), 1e-7)
    orbit, beats = model.orbit(1000), model.pace(Schedule.periodic(1000, 600))
    assert (beats.apd[-1], beats.di[-1]) == pytest.approx((orbit.apd, orbit.di), abs=1e-5)
    distance = beats.apd - orbit.apd
    assert (distance[250] / distance[200]) ** (1 / 50) == pytest.approx(orbit.multipliers[0], abs=2e-5)


@every_model
def test_an_unstable_orbit_repeats_and_repels_at_the_rate_of_its_multiplier(name):
    model = make_model(name, ALTERNATING, 1e-7)
    orbit = model.orbit(1000)
    assert not orbit.stable
    assert model.pace(Schedule([1000]), orbit.state).final_state == pytest.approx(orbit.state, abs=1e-7)
    nudged = model.pace(Schedule([1000.001, *[1000] * 5]), orbit.state).apd - orbit.apd
    assert nudged[4] / nudged[3] == pytest.approx(orbit.multipliers[0], rel=2e-3)
    assert orbit.multipliers[0] < -1.5


@pytest.mark.parametrize(("shape", "order"), [("parabola", 2 / 3), ("tent", 1)])
@pytest.mark.parametrize("bcl", [1000, 400])
def test_the_multipliers_of_the_ode_tend_to_the_limit_maps(shape, order, bcl):
    cell = default_cell().replace(shape=shape)
    limit = LimitMap(cell).orbit(bcl).multipliers
    ladder = np.array([ODE(cell.scaled(delta)).orbit(bcl).multipliers for delta in 10.0 ** -np.arange(5)])
    error = np.abs(ladder - limit)
    assert (np.diff(error[:, 1]) < 0).all()
    assert math.log10(error[-2, 1] / error[-1, 1]) == pytest.approx(order, abs=0.12)
    assert error[-1, 1] < 5e-4
    assert error[:, [0, 2]].max() < 2e-5  # the pump's multiplier, and that of v, which forgets at once


def test_the_two_current_limit_has_its_closed_form():
    cell = MITCHELL_SCHAEFFER
    orbit = LimitMap(cell).orbit(400)
    h_min = 4 * cell.tau_in / cell.tau_out
    closed = (1 - h_min) * math.exp(-orbit.di / cell.tau_open)
    assert orbit.apd == pytest.approx(cell.tau_sclose * math.log((1 - closed) / h_min), abs=1e-8)
    slope = cell.tau_sclose / cell.tau_open * closed / (1 - closed)
    assert orbit.multipliers[1] == pytest.approx(-slope, rel=1e-7)


@every_model
def test_random_cells_end_with_an_orbit_or_a_named_status(name):
    population, bcl = random_population(name, 1000, seed=1)
    orbits = find_orbits(population, bcl)
    found = orbits.status == Status.OK
    assert set(orbits.status) <= {Status.OK, Status.NO_ORBIT, Status.NOT_CONVERGED, Status.SELF_EXCITED}
    assert found.sum() > 700
    for numbers in (orbits.apd[:, None], orbits.di[:, None], orbits.state, orbits.multipliers):
        assert np.isfinite(numbers[found]).all()
        assert np.isnan(numbers[~found]).all()
    assert not orbits.stable[~found].any()
    assert (orbits.di[found] > 0).all()
    assert orbits.simulated[orbits.stable].max() <= 30

    rows = np.flatnonzero(np.abs(orbits.multipliers[:, 0]) < 100)
    again = paced(population.take(rows).precise(), bcl[rows], 2, orbits.state[rows])
    np.testing.assert_allclose(again.apd, np.column_stack([orbits.apd[rows]] * 2), atol=1e-3)


@every_model
def test_no_orbit_that_pacing_reaches_is_missed(name):
    """Each cell is eased down to near the end of its 1:1 rhythm, where the search is hardest."""
    population, _ = random_population(name, 300, seed=2)
    ramp = np.geomspace(5000, 20, 300)
    eased = population.run(ramp)
    step = np.maximum((eased.flag != Flag.BEAT).argmax(axis=1) - np.arange(300) % 20 - 1, 0)
    held = paced(population, ramp[step], 600, eased.states[np.arange(300), step])
    regular = np.ptp(held.apd[:, -100:-1], axis=1) < 0.005
    assert regular.sum() > 40
    orbits = find_orbits(population, ramp[step])
    assert orbits.stable[regular].all()
    np.testing.assert_allclose(orbits.apd[regular], held.apd[regular, -2], atol=0.1)


@every_model
def test_an_orbit_does_not_depend_on_its_neighbours(name):
    population, bcl = random_population(name, 150, seed=3)
    together = find_orbits(population, bcl)
    threaded = Population(population.model, population.records, threads=2)
    # A member on its own is searched for in scalars, so each way of ending is tried alone.
    endings = np.column_stack([together.status, together.stable, np.minimum(together.simulated, 30)])
    alone = np.unique(endings, axis=0, return_index=True)[1][:, None]
    for rows in (np.random.default_rng(0).permutation(150)[:131], *alone):
        for part, whole in zip(find_orbits(threaded.take(rows), bcl[rows]), together, strict=True):
            np.testing.assert_array_equal(part, whole[rows])


@every_model
def test_a_bad_bcl_fails_its_own_member_only(name):
    members = Population(make_model(name, Setup())).take([0] * 5)
    orbits = find_orbits(members, [math.nan, 0, -1, math.inf, 1000])
    assert orbits.status.tolist() == [Status.INVALID] * 4 + [Status.OK]
    assert find_orbits(members.take(np.arange(0)), 1000).state.shape == (0, len(members.model.rest))


@pytest.mark.parametrize("kind", [ODE, LimitMap])
def test_a_cell_that_never_fires_has_no_orbit(kind):
    with pytest.raises(SimulationError, match=r"no 1:1 orbit.*stronger stimulus"):
        kind(default_cell().replace(v_stim=0)).orbit(1000)


@pytest.mark.parametrize("bcl", [0, -5, math.nan, math.inf, 1e300, "1000", None])
def test_a_bad_bcl_is_refused(bcl):
    with pytest.raises(InputError, match="bcl"):
        TABLE_1.orbit(bcl)
