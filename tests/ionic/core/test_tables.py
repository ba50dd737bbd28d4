"""Tables and beat tables behave as Python's own containers do."""

import copy
import pickle
import sys
from collections.abc import Mapping

import numpy as np
import pandas
import pytest

from asymptotics import default_cell
from ionic import ODE, BeatTable, Flag, InputError, Schedule, Table, Trace, pace_many
from mapping import TABLE_1

TABLE = Table({"apd": [1.0, np.nan, 3.0], "peak": [4, 5, 6], "note": ["a", "b", "c"]}, {"peak": "mV"})


def paced(model, intervals, state=None):
    return model.pace(Schedule(intervals), state)


def test_pandas_takes_a_table_as_it_is():
    expected = pandas.DataFrame({"apd": [1.0, np.nan, 3.0], "peak": [4, 5, 6], "note": ["a", "b", "c"]})
    for frame in (pandas.DataFrame(TABLE), TABLE.to_pandas()):
        pandas.testing.assert_frame_equal(frame, expected)
        frame.loc[0, "apd"] = 9
    assert TABLE["apd"][0] == 1
    assert frame.attrs["units"] == {"apd": "ms", "peak": "mV", "note": ""}


def test_pandas_takes_beat_tables_and_traces():
    beats = TABLE_1.pace(Schedule([1000, 100, 900]))
    trace = Trace([0.0, 1.0], [-80.0, 20.0], None, None, beats, {"m": [0.0, 1.0]}, {"v": "mV"})
    for item in (beats, trace):
        pandas.testing.assert_frame_equal(pandas.DataFrame(item), item.to_pandas())
    assert beats.to_pandas().flag.tolist() == ["beat", "beat", "skipped"]
    assert trace.to_pandas().attrs["units"] == {"time": "ms", "v": "mV", "m": "1"}


def test_a_missing_pandas_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(InputError, match="pip install pandas"):
        TABLE.to_pandas()


def test_a_table_is_a_read_only_mapping():
    assert isinstance(TABLE, Mapping)
    assert (len(TABLE), TABLE.get("di", default=7)) == (3, 7)
    assert (TABLE.select(slice(3)) != TABLE, TABLE.select([0]) != TABLE) == (False, True)
    changes = {"__setitem__": ("x", 1), "__delitem__": ("apd",), "__ior__": ({},), "pop": ("apd",)}
    changes |= {"clear": (), "popitem": (), "setdefault": ("x",), "update": ({},)}
    for method, arguments in changes.items():
        with pytest.raises(TypeError, match="read-only"):
            getattr(TABLE, method)(*arguments)


def test_the_units_of_states_survive_a_table():
    beats = BeatTable([0], [1], [200], [np.nan], [0], {"V": [-80.0]}, units={"V": "mV"})
    assert BeatTable.from_table(beats.to_table()).units == {"V": "mV"}


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda item: pickle.loads(pickle.dumps(item, 4))])
def test_copies_are_equal_and_read_only(clone):
    schedule = Schedule([1000, 800])
    beats = TABLE_1.pace(schedule)
    table, own, again, many = map(clone, (TABLE, schedule, beats, pace_many([TABLE_1], schedule)))
    assert (table, own, again.to_table(), again.final_state) == (
        TABLE,
        schedule,
        beats.to_table(),
        beats.final_state,
    )
    arrays = [*table.values(), own.intervals, again.apd, again.flag, *again.states.values(), many.apd]
    assert not any(array.flags.writeable for array in arrays)


@pytest.mark.parametrize(
    ("model", "cuts"),
    [(TABLE_1, (2, 5)), (TABLE_1, (4,)), (ODE(default_cell()), (2, 5)), (ODE(default_cell()), (3,))],
    ids=["map", "map after a skip", "ode", "ode within a beat"],
)
def test_joined_runs_are_one_long_run(model, cuts):
    intervals = np.array([1000, 900.1, 100, 900, 950.7, 1000, 1000])
    first, *rest = np.split(intervals, cuts)
    beats, whole = paced(model, first), paced(model, intervals)
    for part in rest:
        beats += paced(model, part, beats.final_state)
    assert beats.flag.tolist() == whole.flag.tolist() == [0, 0, 0, Flag.SKIPPED, 0, 0, 0]
    for name, values in whole.to_table().items():
        if name != "flag":
            np.testing.assert_allclose(beats.to_table()[name], values, 0, 1e-9 if model is TABLE_1 else 1e-3)
    assert beats.duration == pytest.approx(whole.duration)
    assert beats.final_state == pytest.approx(whole.final_state, abs=1e-5)


def test_a_beat_whose_end_no_run_saw_stays_marked():
    first = paced(TABLE_1, [1000, 100])
    beats = first + paced(TABLE_1, [900, 1000], first.final_state)
    assert beats.flag.tolist() == [Flag.BEAT, Flag.INCOMPLETE, Flag.SKIPPED, Flag.BEAT]
    assert np.isnan([beats.apd[1], beats.di[3]]).all()


def test_runs_that_do_not_follow_each_other_are_not_joined():
    beats = paced(TABLE_1, [1000, 1000])
    with pytest.raises(InputError, match="final_state"):
        beats + beats
    with pytest.raises(InputError, match="final_state"):
        beats + paced(ODE(default_cell()), [1000])
    with pytest.raises(InputError, match="duration"):
        BeatTable.from_table(beats.to_table()) + beats
