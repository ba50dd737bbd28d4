import pickle

import numpy as np
import pytest

from asymptotics import CorrectedMap, LimitMap, Setup
from ionic import ODE, Flag, Schedule, pace_many
from tests.own_forms import FORMS, cell_of, scipy_apds, typed_in

INTERVALS = [350, 600, 1500]


@pytest.mark.parametrize(
    ("name", "delta"), [*((name, 1) for name in FORMS), ("corner", 1e-5), ("smooth", 1e-5)]
)
def test_it_is_within_the_tolerance_of_scipy(name, delta):
    cell = cell_of(name, delta=delta, epsilon=0.2, tau_pump=5000, pump_power=1.5)
    exact = scipy_apds(cell, INTERVALS)
    for tolerance in (0.1, 1e-3, 1e-5):
        beats = ODE(cell, tolerance=tolerance).pace(Schedule(INTERVALS))
        assert beats.apd[beats.flag == Flag.BEAT] == pytest.approx(exact, abs=tolerance)


@pytest.mark.parametrize("shape", ["parabola", "tent"])
def test_the_usual_forms_give_the_usual_ode_whether_typed_or_left_out(shape):
    schedule = Schedule([1000, 950, 300, 640, 400, 900, 100])
    usual = ODE(Setup({"shape": shape}).cell(), tolerance=1e-6).pace(schedule)
    for forms in (typed_in(shape), {"phi_cd": typed_in(shape)["phi_cd"]}):
        own = ODE(Setup({"shape": shape, "forms": forms}).cell()).pace(schedule)
        assert own.flag.tolist() == usual.flag.tolist()
        np.testing.assert_allclose(
            [own.apd, own.di, own.onset], [usual.apd, usual.di, usual.onset], atol=1e-3
        )
        assert own.final_state == pytest.approx(usual.final_state, abs=1e-5)


def test_a_pulse_may_push_v_past_where_a_form_is_infinitely_steep():
    forms = {"phi_ci": "2.6*v**2.4*max(1 - v, 0)**0.56", "phi_cd": "v**5.5*(1 - v)", "T_close": 50}
    cell = Setup({"forms": forms, "v_stim": 0.93}).cell()
    assert ODE(cell).pace(Schedule([900])).apd == pytest.approx(scipy_apds(cell, [900]), abs=1e-3)


def test_a_run_can_be_traced_continued_and_sent():
    model = pickle.loads(pickle.dumps(ODE(cell_of("smooth"))))
    whole, first = model.trace(Schedule([800, 800]), dt=5), model.pace(Schedule([800]))
    assert model.pace(Schedule([800]), first.final_state).apd[0] == pytest.approx(
        whole.beats.apd[1], abs=1e-3
    )
    assert (whole.v > 0.1).sum() * 5 == pytest.approx(whole.beats.apd.sum(), abs=10)


@pytest.mark.parametrize("kind", [ODE, LimitMap, CorrectedMap])
def test_no_member_depends_on_the_others(kind):
    models, schedule = [kind(cell_of("corner", k=k)) for k in np.linspace(0.3, 0.45, 7)], Schedule([500] * 3)
    together = pace_many(models, schedule).apd
    assert len(set(together[:, 0])) == len(models)
    assert together[4].tolist() == pace_many(models[4:6], schedule).apd[0].tolist()
