import math

import numpy as np
import pytest

from asymptotics import Setup, default_cell, load, save_report, validate
from asymptotics.jobs.validate.checks import Subject
from asymptotics.jobs.validate.sections import delay
from asymptotics.theory.general.ends import end_of_plateau
from asymptotics.theory.general.likeness import likeness
from ionic import Schedule
from mapping import TABLE_1
from tests.browser import faults_of
from tests.own_forms import FORMS, cell_of


def ladder(cell):
    found = delay.compute(Subject(cell, None, False, np.array([1000.0])))
    return found.tables["delays"], [check.outcome for check in found.checks]


def test_the_report_has_the_three_answers_and_marks_the_fit(tmp_path):
    result = validate(cell_of("smooth"), bcl=[600, 1500], schedule=Schedule.random(700, 1200, 20))
    assert set(result["checks"]["outcome"]) == {"passed"}
    save_report(result, tmp_path)
    page = (tmp_path / "report.html").read_text()
    for words in (
        "PASSED",
        "in a fold",
        "at best?",
        "Is memory still additive?",
        "fitted to the limit",
        "v**2",
    ):
        assert words in page
    assert load(tmp_path / "validation.h5")["likeness"]["paper_rms"] == result["likeness"]["paper_rms"]
    assert faults_of(tmp_path / "report.html") == []


@pytest.mark.parametrize(
    ("name", "end"), [("corner", "corner"), ("moving fold", "fold"), ("leak at rest", "fold")]
)
def test_the_delay_follows_from_the_shape_of_the_end(name, end):
    rates, outcomes = ladder(cell_of(name))
    assert (rates["end"][0], outcomes) == (end, ["passed"] * 3)
    assert rates["coefficient_ratio"][0] == pytest.approx(1, abs=0.02)


def test_a_flat_plateau_has_no_law_but_tends_to_its_limit():
    rates, outcomes = ladder(Setup({"forms": {"phi_ci": "v*min(v, 0.3, 1 - v)", "phi_cd": 0}}).cell())
    assert outcomes == ["passed", "not applicable", "passed"]
    assert rates["order"][0] == pytest.approx(0.5, abs=0.02)


def test_the_ladder_fails_for_the_limit_of_another_cell(monkeypatch):
    limit = delay.LimitMap
    monkeypatch.setattr(delay, "LimitMap", lambda cell: limit(cell.replace(k=1.001 * 0.375)))
    assert ladder(cell_of("corner"))[1][0] == "failed"


def test_the_ladder_fails_for_a_wrong_coefficient(monkeypatch):
    def wrong(*given):
        return (end := end_of_plateau(*given))._replace(factor=1.05 * end.factor)

    monkeypatch.setattr(delay, "end_of_plateau", wrong)
    assert ladder(cell_of("smooth"))[1][1] == "failed"


def test_the_end_of_a_parabola_has_its_closed_form():
    end = end_of_plateau(Setup({"forms": FORMS["smooth"] | {"phi_cd": 0, "T_close": 200}}).cell(), 1.0, 0.0)
    assert end == ("fold", pytest.approx(0.5), pytest.approx(2.338107 * 200 ** (1 / 3), rel=1e-4))


def test_the_fit_finds_table_1_in_the_papers_own_limits():
    # A low gate and a slow pump, with the same G, Phi and steady c.
    usual, small = default_cell(), 1e-3
    cell = usual.replace(tau_in=usual.tau_in * small, kappa=usual.kappa * small, tau_pump=3e7, epsilon=1e-4)
    shift = -usual.tau_sclose * math.log(small)
    found = likeness(cell, shift + 400, shift + 1500)
    assert found.summary()["is_additive"] == "yes"
    assert found.summary()["paper_worst"] < 0.02
    for name in ("alpha", "beta", "tau_fclose", "tau_sclose", "tau_open"):
        assert getattr(found.paper_map, name) == pytest.approx(getattr(TABLE_1, name), rel=0.02)


def test_one_closing_time_is_additive_but_for_the_gate_and_no_memory_is_said():
    forms = {"phi_ci": "v**2*(1 - v)", "phi_cd": "k*v**2*(1 - v)", "T_close": 200, "k": 2}
    cell = Setup(
        {"forms": forms, "tau_pump": 3e6, "epsilon": 3e-4}
    ).cell()  # so that c does not drift in a beat
    found = likeness(cell, 400, 2000)
    assert (found.summary()["is_additive"], found.of_the_forms) == (
        "but for the gate",
        pytest.approx(0, abs=0.01),
    )
    assert likeness(cell.replace(k=0), 400, 2000).summary()["is_additive"] == "no memory"
