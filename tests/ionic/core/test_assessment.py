import dataclasses

import numpy as np
import pytest

from asymptotics import compare, pace, steady
from ionic import Assessment, BeatTable, InputError, Model, Schedule, State, pace_many, parameter


@dataclasses.dataclass(frozen=True)
class Plain(Model):
    name = "plain"
    states = (State("elapsed", rest=1000.0, unit="ms"),)
    apd: float = parameter(300.0, unit="ms", above=0)

    def step(self, state, interval):
        return (self.apd, (interval - self.apd,)) if state[0] > 0 else (None, (state[0] + interval,))


@dataclasses.dataclass(frozen=True)
class Modest(Plain):
    name = "modest"

    def assess(self, states, intervals):
        return Assessment(
            self.apd / intervals, {"it assumes a rest": (states[:, 0] > 0) & (states[:, 0] < 50)}
        )


def test_a_model_that_does_not_assess_itself_has_no_estimate():
    assert Plain().pace(Schedule([500])).error_estimate is None and Plain().orbit(500).error_estimate is None
    assert "error_estimate" not in steady(Plain(), 500)["orbits"]


def test_each_beat_gets_the_errors_of_the_stimuli_in_it():
    beats = Modest().pace(Schedule([600, 100, 150, 500, 100]))
    np.testing.assert_allclose(beats.error_estimate, [0.5, 3 + 2 + 0.6, np.nan, np.nan, np.nan])


def test_the_estimate_survives_tables_joining_and_pacing_many():
    first = Modest().pace(Schedule([600]))
    whole = first + Modest().pace(Schedule([1200]), first.final_state)
    back = BeatTable.from_table(whole.to_table())
    assert back.error_estimate.tolist() == [0.5, 0.25] and list(back.states) == ["elapsed"]
    assert whole.to_table().units["error_estimate"] == "ms"
    assert pace_many([Modest(), Modest(apd=150)], Schedule([600]))[1].error_estimate.tolist() == [0.25]


def test_orbits_and_jobs_carry_it():
    assert Modest().orbit(600).error_estimate == 0.5
    assert pace(Modest(), Schedule([600]))["modest"]["error_estimate"].tolist() == [0.5]
    result = steady([Plain(), Modest()], [600, 200])
    np.testing.assert_allclose(result["orbits"]["error_estimate"], [np.nan, np.nan, 0.5, np.nan])
    np.testing.assert_allclose(result["rhythms"]["error_estimate"][-3:], [0.5, 3, np.nan])
    beats = compare(Plain(), Schedule([600, 1200]), maps=[Modest()])["beats"]
    assert beats["modest_error_estimate"].tolist() == [0.5, 0.25]


def test_a_failed_assumption_is_warned_of_once(caplog):
    Modest().pace(Schedule([600, 320, 320, 600]))
    Modest().orbit(320)
    Modest().orbit(600)
    assert caplog.messages == [
        "The modest model is in doubt at stimulus 3 and 1 more: it assumes a rest.",
        "The modest model is in doubt at the orbit of BCL 320: it assumes a rest.",
    ]


def test_an_assessment_of_the_wrong_size_is_refused(monkeypatch):
    monkeypatch.setattr(Modest, "assess", lambda *_: Assessment([1, 2], {}))
    with pytest.raises(InputError, match="an error for each stimulus"):
        Modest().pace(Schedule.periodic(600, 3))
