import math

import numpy as np
import pytest

from asymptotics import compare, default_cell, dynamic, load, portrait, s1s2, steady
from asymptotics.drawing import draw
from ionic import InputError, Schedule
from mapping import TABLE_1, Downsweep, ExponentialMap, FoxMap, UserMap


def fox(di, apd, m):
    m = (1 - (1 - m) * math.exp(-apd / 180)) * math.exp(-di / 180)
    return (1 - 0.2 * m) * (88 + 122 / (1 + math.exp(-(di - 40) / 28))), m


def paper(di, apd, c):
    c = (c + TABLE_1.epsilon) * math.exp(-(apd + di) / TABLE_1.tau_pump)
    return None if np.isnan(TABLE_1.G(di)) else (TABLE_1.G(di) + TABLE_1.Phi(c), c)


def exponential(di, tau=80):
    return 300 - 200 * np.exp(-di / tau)


TWINS = [
    (UserMap(fox, memory={"m": 0}), FoxMap()),
    (UserMap(paper, memory={"c": 0}), TABLE_1),
    (UserMap(exponential), ExponentialMap(k1=300, k2=200, tau=80)),
]
twins = pytest.mark.parametrize(("own", "built_in"), TWINS, ids=["fox", "paper", "exponential"])


@twins
def test_a_function_paces_like_the_map_that_it_restates(own, built_in):
    schedule = Schedule(np.random.default_rng(2).uniform(100, 1100, 200))
    beats, expected = own.pace(schedule), built_in.pace(schedule)
    np.testing.assert_allclose([beats.apd, beats.di], [expected.apd, expected.di], rtol=1e-9)
    assert beats.flag.tolist() == expected.flag.tolist()
    head = own.pace(Schedule(schedule.intervals[:50]))
    np.testing.assert_array_equal(
        own.pace(Schedule(schedule.intervals[50:]), head.final_state).apd, beats.apd[50:]
    )


@twins
def test_its_orbits_and_protocols_are_that_maps(own, built_in):
    bcls = [1000, 400, 175]
    for job, table, columns in (
        (dynamic, "dynamic", ["apd", "s_dyn", "s12"]),
        (s1s2, "slopes", ["s12", "s2_min"]),
        (steady, "orbits", ["apd", "multiplier_1"]),
    ):
        found, expected = (job(model, bcls)[table] for model in (own, built_in))
        assert found["stable"].tolist() == expected["stable"].tolist()
        for column in columns:
            np.testing.assert_allclose(found[column], expected[column], rtol=1e-4, atol=1e-6)
    found, expected = (portrait(model, Downsweep(stop=400))["portrait"] for model in (own, built_in))
    np.testing.assert_allclose([found["apd"], found["s12"]], [expected["apd"], expected["s12"]], atol=1e-7)


def test_it_is_compared_stored_and_drawn(tmp_path):
    schedule = Schedule([1000, 1100, 700, 400, 1000, 1500])
    result = compare(default_cell(), schedule, maps=[UserMap(fox, memory={"m": 0}, name="mine"), FoxMap()])
    result.save(tmp_path / "r.h5")
    beats = load(tmp_path / "r.h5")["beats"]
    np.testing.assert_allclose(beats["mine"], beats["fox"])
    np.testing.assert_allclose(beats["mine_one_step"], beats["fox_one_step"])
    assert "mine map" in [text.get_text() for text in draw(result)["beats"].legends[0].get_texts()]


def test_a_function_may_read_the_last_apd_and_saturate():
    model = UserMap(lambda di, apd: 0.25 * apd + 200 * di / (di + 100))
    assert model.pace(Schedule([500, 500])).apd == pytest.approx([200, 200], abs=1e-4)
    assert model.orbit(500).apd == pytest.approx(200)


@pytest.mark.parametrize(
    ("function", "memory", "message"),
    [
        (lambda di: math.log(di - 900), {}, "given di = 479.277, raised ValueError"),
        (lambda di: math.nan, {}, "returned nan"),
        (lambda di: math.inf, {}, "returned inf"),
        (lambda di: "200", {}, "returned '200', not one number"),
        (lambda di: True, {}, "not one number"),
        (lambda di: 200 + 1j, {}, "not one number"),
        (lambda di, apd: (200, 1), {}, "not one number"),
        (lambda di, apd, m: 200, {"m": 0}, r"not the numbers \(apd, m\)"),
        (lambda di, apd, m: (200, math.nan), {"m": 0}, "m = 0, returned 200, nan"),
    ],
)
def test_a_function_that_misbehaves_is_named_with_its_input(function, memory, message):
    with pytest.raises(InputError, match=message):
        UserMap(function, memory=memory).pace(Schedule.periodic(500, 3))


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (200, {}, "takes a function"),
        (fox, {}, "name any further variables in memory"),
        (exponential, {"memory": {"m": 0}}, r"must take \(di, apd, m\)"),
        (fox, {"memory": {"m": math.nan}}, "must be finite"),
        (fox, {"memory": {"apd": 0}}, "cannot be a name"),
        (exponential, {"name": "a/b"}, "cannot be a name"),
        (exponential, {"name": "ode"}, "cannot be a name"),
    ],
)
def test_what_cannot_be_a_map_is_refused_at_once(function, options, message):
    with pytest.raises(InputError, match=message):
        UserMap(function, **options)
