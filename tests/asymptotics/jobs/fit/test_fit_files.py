"""Tables as labs save them become the right beats or points."""

import math

import numpy as np
import pytest

from asymptotics.jobs.fit.measurements import read_data, reading_of
from ionic import BeatTable, Flag, InputError, Schedule
from mapping import TABLE_1
from mapping.fitting.observations import gather
from tests.portraits import downsweep, noisy, points

SCHEDULE = downsweep((1000, 900, 800), 15_000)
BEATS = TABLE_1.pace(SCHEDULE, TABLE_1.orbit(1000).state)
AFTER = SCHEDULE.intervals
BEFORE = np.r_[1000, AFTER[:-1]]


@pytest.fixture
def read(tmp_path):
    def run(table, **options):
        cells = zip(*([("" if x != x else str(x)) for x in column] for column in table.values()), strict=True)
        path = tmp_path / "lab.csv"
        path.write_text("\n".join(map(",".join, [table, *cells])) + "\n")
        return read_data(path, reading_of(**options))

    return run


def forms(apd):
    di_before, di_after = BEFORE - np.r_[apd[0], apd[:-1]], AFTER - apd
    return {
        "onset": {"onset": BEATS.onset, "apd": apd},
        "seconds": {"Time": BEATS.onset / 1000, "APD90 (ms)": apd},
        "all in seconds": {"t": BEATS.onset / 1000, "apd": apd / 1000},
        "newest first": {"time": BEATS.onset[::-1], "apd": apd[::-1]},
        "di before": {"DI": di_before, "APD": apd},
        "di after": {"APD": apd, "DI": di_after},
        "bcl before": {"BCL": BEFORE, "APD": apd},
        "bcl after": {"cycle length": AFTER, "APD": apd},
        "rate": {"Frequency (Hz)": 1000 / BEFORE, "APD": apd},
        "both before": {"bcl": BEFORE, "di": di_before, "apd": apd},
        "both after": {"bcl": AFTER, "di": di_after, "apd": apd},
        "one of each": {"bcl": AFTER, "di": di_before, "apd": apd},
        "nominal bcl": {"bcl": np.ceil(np.minimum(BEFORE, 1000) / 100) * 100, "di": di_before, "apd": apd},
        "all": {"beat": range(len(apd)), "onset": BEATS.onset, "bcl": AFTER, "di": di_after, "apd": apd},
    }


@pytest.mark.parametrize("sigma", [0, 1])
@pytest.mark.parametrize("form", forms(BEATS.apd))
def test_consecutive_beats_in_any_convention(read, form, sigma):
    apd = noisy(BEATS, 1, sigma).apd
    data, _ = read(forms(apd)[form])
    (beats,) = [run for run in data if len(run)]
    np.testing.assert_allclose(beats.apd, apd)
    np.testing.assert_allclose(np.diff(beats.onset), AFTER[:-1], atol=1e-6)
    np.testing.assert_allclose(beats.di[1:], (AFTER - apd)[:-1], atol=1e-6)  # S12 is read from these


def test_what_was_judged_is_said_and_can_be_settled(read):
    table = forms(BEATS.apd)["di after"]
    _, note = read(table)
    assert "consecutive beats (`protocol`" in note and "di is the one after its beat" in note
    data, note = read(table, columns={"di_before": "DI"})
    assert "judge" not in note
    np.testing.assert_allclose(np.diff(data[-1].onset), BEATS.apd[:-1] + table["DI"][1:])


def test_rows_that_were_left_out_are_put_back_or_break_the_run(read):
    kept = np.setdiff1d(np.arange(len(BEATS)), [5, 6, *range(22, 33)])
    data, note = read({"onset": BEATS.onset[kept], "di": BEATS.di[kept], "apd": BEATS.apd[kept]})
    assert [len(run) for run in data] == [22, len(BEATS) - 33]
    assert np.flatnonzero(data[0].flag == Flag.INCOMPLETE).tolist() == [5, 6]
    assert "missing: 2; breaks: 1" in note


def test_a_list_of_captured_beats_shows_block_against_its_bcl(read):
    beats = TABLE_1.pace(Schedule.periodic(500, 12))
    own = beats.flag == Flag.BEAT
    (run,), _ = read({"time": beats.onset[own], "bcl": [500] * own.sum(), "apd": beats.apd[own]})
    assert Flag.SKIPPED in run.flag
    np.testing.assert_array_equal(run.flag, beats.flag[: len(run)])


def test_blank_rows_are_skipped_stimuli_only_where_a_beat_is_missing(read):
    beats = TABLE_1.pace(Schedule([1000] * 4 + [600] * 11))
    table = {"n": range(len(beats)), "onset": beats.onset, "apd": beats.apd, "di": beats.di}
    (run,), _ = read(table)
    assert np.sum(run.flag == Flag.SKIPPED) == np.sum(beats.flag[: len(run)] == Flag.SKIPPED) > 2
    (run,), _ = read({name: np.insert(1.0 * np.array(table[name][:4]), 2, math.nan) for name in table})
    assert run.flag.tolist() == [Flag.BEAT] * 4


def test_a_beat_that_a_recording_drops_is_block(read):
    kept = np.arange(len(BEATS)) != 8
    rows = gather(read({"onset": BEATS.onset[kept], "apd": BEATS.apd[kept]})[0]).rows
    assert np.flatnonzero(rows.use == "block").tolist() == [8]


def test_points_with_and_without_their_protocol(read):
    table = points()
    expected = gather([table]).rows
    words = np.where(table["protocol"] == "dynamic", "Steady state", "S1-S2")
    steady = {bcl: TABLE_1.orbit(bcl).apd for bcl in set(table["bcl"].tolist())}
    s2 = table["di"] + [steady[bcl] for bcl in table["bcl"].tolist()]
    for columns in (
        {**table, "protocol": words},
        {name: table[name] for name in ("bcl", "di", "apd")},
        {"protocol": words, "S1": table["bcl"], "S2": s2, "APD": table["apd"]},
    ):
        rows = gather(read(columns)[0]).rows
        for name in ("apd", "di", "cycle"):
            np.testing.assert_allclose(getattr(rows, name), getattr(expected, name))


@pytest.mark.parametrize(
    ("protocol", "names"),
    [("dynamic", ("bcl", "apd")), ("dynamic", ("bcl", "di", "apd")), ("s1s2", ("di", "apd"))],
)
def test_a_single_curve(read, protocol, names):
    table = points(s1s=[1000], shifts=range(-300, 600, 20))
    table = table.select(table["protocol"] == protocol)
    (found,), note = read({name: table[name] for name in names})
    assert not isinstance(found, BeatTable) and set(found["protocol"]) == {protocol}
    assert "`protocol`" in note


def test_several_s1s2_curves_are_not_taken_for_beats(read):
    table = points(bcls=[], shifts=range(-50, 500, 50))
    (found,), _ = read({name: table[name] for name in ("bcl", "di", "apd")})
    assert np.mean(found["protocol"] == "s1s2") > 0.9


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"di": range(100, 120), "apd50": [200] * 20, "apd90": [250] * 20}, '`columns={"apd": NAME'),
        ({"x": range(100, 120), "y": [200] * 20}, '`columns={"apd": NAME'),
        ({"x": range(100, 105), "y": [200] * 5}, "too few points"),
        ({"apd": [200] * 20}, "one of onset, di and bcl"),
        ({"protocol": ["burst"] * 9, "di": range(9), "apd": [200] * 9}, "unknown protocol 'burst'"),
        ({"protocol": ["s1s2"] * 9, "bcl": [500] * 9, "apd": [200] * 9}, "need their di"),
        ({"bcl": [100, 200, 300], "apd": [200] * 3}, "point 1 cannot be a beat"),
        ({"onset": [0, 500, 1000], "apd": [200, -1, 200]}, "row 2 has a negative APD"),
        ({"onset": [0, 500, 1000], "apd": [200, math.inf, 200]}, "infinite"),
        (
            {"onset": ["soon", *range(500, 5000, 500)], "apd": [200] * 10, "di": [math.nan, *[300] * 9]},
            "'soon'",
        ),
        ({"onset": [0, 900, 300, 1200, 600], "apd": [200] * 5}, "do not rise"),
        ({"onset": [0, 500, 1000], "apd (mV)": [200] * 3}, "no unit that suits"),
        ({"model": ["ode", "paper"], "bcl": [500] * 2, "apd": [200] * 2}, "several models"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, table, words):
    with pytest.raises(InputError, match=rf"lab\.csv.*{words}"):
        read(table)
