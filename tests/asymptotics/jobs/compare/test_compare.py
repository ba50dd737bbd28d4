"""The ODE and the maps beat by beat."""

import numpy as np
import pytest

from asymptotics import LimitMap, compare, default_cell, load
from ionic import ODE, InputError, Schedule
from mapping.maps.paper import TABLE_1

CELL = default_cell()
# The second stimulus comes after the maps' first beats have ended, and before the ODE's has.
DISPUTED = Schedule([915, 1000, 300, 1000, 1000])


def row(result, model, mode):
    summary = result["summary"]
    own = summary.select((summary["model"] == model) & (summary["mode"] == mode))
    return {name: values[0] for name, values in own.items()}


def test_free_running_columns_are_the_models_own_beats():
    schedule = Schedule.periodic(1000, 5) + Schedule.periodic(400, 9) + Schedule([1000])
    result = compare(CELL, schedule)
    for model in ODE(CELL), LimitMap(CELL), TABLE_1:
        assert result["beats"][model.name] == pytest.approx(model.pace(schedule).apd, nan_ok=True)
    error = result["beats"]["ode"] - result["beats"]["limit"]
    found = row(result, "limit", "free")
    assert found["beats"] == np.isfinite(error).sum() < len(schedule)
    assert found["rms"] == pytest.approx(np.sqrt(np.nanmean(error**2)))
    assert abs(found["worst"]) == np.nanmax(np.abs(error))
    assert found["worst_at"] == schedule.times[np.nanargmax(np.abs(error))]


def test_one_step_ahead_the_paper_map_reads_the_odes_rest_and_c():
    result = compare(CELL, DISPUTED)
    ode = result.beats("ode")
    rest = ode.stimulus[4] - (ode.onset + ode.apd)[~np.isnan(ode.apd)][-2]
    expected = TABLE_1.G(rest) + TABLE_1.Phi(ode.states["c"][4])
    assert result["beats"]["paper_one_step"][[0, 4]] == pytest.approx([889, expected])


def test_one_step_ahead_the_limit_map_starts_from_the_odes_state():
    result = compare(CELL, Schedule.periodic(1000, 4))
    state = (0, result["ode"]["h"][3], result["ode"]["c"][3])
    assert result["beats"]["limit_one_step"][3] == LimitMap(CELL).pace(Schedule([2000]), state).apd[0]


def test_one_step_ahead_a_stimulus_within_the_beat_is_felt():
    beats = compare(CELL, Schedule([300, 1000]))["beats"]
    assert beats["ode"][0] < ODE(CELL).pace(Schedule([1000])).apd[0] - 5
    assert beats["corrected_one_step"][0] == pytest.approx(beats["ode"][0], abs=1)


def test_disagreements_name_the_stimulus_and_who_captured_it():
    result = compare(CELL, DISPUTED, maps=[LimitMap(CELL)])
    first = {name: values[0] for name, values in result["disagreements"].items()}
    assert first == {"model": "limit", "mode": "free", "number": 2, "stimulus": 915, "captured_by": "limit"}
    assert row(result, "limit", "free")["disagreements"] == result["disagreements"].rows
    assert row(result, "limit", "one_step")["disagreements"] == 0


def test_a_stiff_cell_follows_its_limit_map_through_block():
    schedule = Schedule(np.random.default_rng(0).uniform(300, 1200, 60))
    result = compare(CELL.scaled(1e-4), schedule)
    assert np.isnan(result["beats"]["ode"]).sum() > 10
    assert row(result, "limit", "free")["disagreements"] == 0
    assert row(result, "limit", "one_step")["rms"] == pytest.approx(0.09, abs=0.01)
    assert row(result, "corrected", "one_step")["rms"] < 0.01


def test_a_start_state_reaches_every_model():
    beats = compare(CELL.scaled(1e-4), Schedule([1000]), state=(0, 0.5, 1))["beats"]
    assert beats["limit"] == pytest.approx(beats["ode"], abs=0.2)
    assert beats["paper"] == pytest.approx(TABLE_1.G(300 * np.log(2)) + TABLE_1.Phi(1))
    assert beats["paper_one_step"] == beats["paper"]


def test_no_beats_give_no_numbers():
    found = row(compare(CELL.replace(v_stim=0), Schedule.periodic(1000, 3)), "paper", "free")
    assert (found["beats"], found["disagreements"]) == (0, 3)
    assert np.isnan([found["rms"], found["worst"]]).all()


@pytest.mark.parametrize("maps", [[], [ODE(CELL)], [TABLE_1, TABLE_1], ["paper"]])
def test_bad_maps_are_refused(maps):
    with pytest.raises(InputError):
        compare(CELL, DISPUTED, maps=maps)


def test_the_command_prints_stores_and_draws(cli, tmp_path):
    run = cli("compare", "--intervals", "915,1000,300,1000,1000", "--out", "c.h5", "--plot", "c.png")
    assert run.code == 0
    assert "rms (ms)" in run.out
    assert "captured_by" in run.out
    assert load("c.h5")["beats"]["ode"] == pytest.approx(ODE(CELL).pace(DISPUTED).apd, nan_ok=True)
    assert (tmp_path / "c.png").stat().st_size > 10_000


def test_the_command_takes_models_and_a_map(cli, tmp_path):
    (tmp_path / "map.toml").write_text("a_max = 800")
    run = cli("compare", "--model", "ode,paper", "--map", "map.toml", "--beats", 1, "--csv")
    assert list(run.rows[0]) == ["stimulus", "ode", "paper", "paper_one_step"]
    assert run.column("paper") == [800]
    assert cli("compare", "--model", "limit", "--map", "map.toml").refused("--model")
    assert cli("compare", "--reference", "paper", "--map", "map.toml").refused("--reference")
    assert cli("compare", "--model", "limt").refused("limit")


def test_a_cell_without_a_paper_map_is_compared_with_the_others(cli):
    run = cli("compare", "--set", "kappa=0.1", "--csv")
    assert (run.code, "paper" in run.rows[0], "no paper map" in run.err) == (0, False, True)
    assert cli("compare", "--set", "kappa=0.1", "--model", "paper").refused("h_sldn")


@pytest.mark.parametrize(
    ("names", "held"),
    [("paper,fenton-karma", "paper"), ("fenton-karma,ode", "fenton-karma"), ("fenton-karma", "fenton-karma")],
)
def test_a_model_from_a_file_is_the_reference_for_the_maps_beside_it(cli, names, held):
    cli("compare", "--model", names, "--beats", 2, "--out", "both.h5")
    assert set(load("both.h5")["summary"]["model"]) == {held}
