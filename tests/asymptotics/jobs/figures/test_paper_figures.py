from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from asymptotics import default_cell, draw_figure, figure_data, load, portrait
from ionic import ODE, InputError, SimulationError
from mapping import TABLE_1, Downsweep

OF_DATA = [f"paper_{number}" for number in range(1, 6)]


@pytest.fixture(scope="module")
def beats_file(tmp_path_factory):
    """A downsweep of Table 1's map, as a laboratory would keep it."""
    beats = portrait(TABLE_1, Downsweep(start=1100, stop=700, step=80, perturbation=15))["paper"]
    path = tmp_path_factory.mktemp("data") / "frog.csv"
    np.savetxt(
        path,
        np.c_[beats["onset"], beats["di"], beats["apd"]],
        delimiter=",",
        header="onset,di,apd",
        comments="",
    )
    return path


def right_titles(result):
    panels = Figure().subplots(2 if result.settings["figure"] == "paper_5" else 1)
    return [axes.get_title("right") for axes in draw_figure(result, panels).axes]


@pytest.mark.parametrize("name", [*OF_DATA, "paper_6"])
def test_simulated_data_say_so_on_every_panel(name):
    assert all("simulated" in title for title in right_titles(figure_data(name)))


def test_the_simulated_experiment_is_the_odes():
    steady = figure_data("paper_4")["steady"]
    exact = [ODE(default_cell()).orbit(bcl).apd for bcl in steady["bcl"]]
    assert steady.rows >= 7
    assert steady["apd"] == pytest.approx(exact, abs=3)
    assert np.abs(steady["apd"] - exact).max() > 0.01


def test_a_users_data_are_drawn_and_not_called_simulated(cli, beats_file):
    run = cli("figures", *OF_DATA, "--data", beats_file, "--dpi", 40)
    assert run.code == 0 and len(run.out.split()) == 5 and "frog.csv" in run.err
    stored = {name: load(f"figures/{name}.h5") for name in OF_DATA}
    assert not any(title for result in stored.values() for title in right_titles(result))
    slopes = stored["paper_1"]["s12"]
    assert slopes["s12"] == pytest.approx(TABLE_1.G_slope(slopes["di"]), abs=0.015)

    # The map that made the data is fitted, and put through the protocol that the data show.
    rows = stored["paper_5"]["portrait"]
    measured, mapped = (rows.select(rows["model"] == name) for name in ("recording", "paper"))
    assert list(mapped["bcl"]) == list(measured["bcl"]) == list(range(1100, 699, -80))
    assert mapped["perturbation"] == pytest.approx(15)
    assert mapped["apd"] == pytest.approx(measured["apd"], abs=0.1)


def test_a_stored_fit_keeps_its_options(cli, beats_file):
    assert cli("fit", beats_file, "--steps-only", "--fix", "tau_open=500", "--out", "fit.h5").code == 0
    result = figure_data("paper_1", data="fit.h5")
    assert result.settings["models"]["paper"]["tau_open"] == 500
    assert result["s12_curve"] == load("fit.h5")["s12_curve"]


def test_data_that_lack_a_figure_skip_it(cli):
    di = np.geomspace(60, 900, 12)
    rows = [f"s1s2,1000,{own},{TABLE_1.G(own)}" for own in di]
    Path("s1s2.csv").write_text("\n".join(["protocol,bcl,di,apd", *rows]))
    run = cli("figures", *OF_DATA, "--data", "s1s2.csv", "--dpi", 40)
    assert run.code == 0 and run.out.split() == ["figures/paper_1.png", "figures/paper_2.png"]
    assert "Skipped paper_3: it needs" in run.err and "Skipped paper_5: a portrait needs" in run.err


def test_bad_data_are_refused_before_anything_is_written(cli, beats_file):
    Path("beat.h5").write_text("no data")
    assert cli("figures", "--data", "missing.csv").refused("missing.csv")
    assert cli("figures", "--data", "beat.h5").refused("beat.h5")
    assert cli("figures", "--data", "beat.h5", "--out", ".", "--overwrite").refused("replace your data")
    assert cli("figures", "beat", "--data", beats_file).refused("--data", "paper_1")
    assert list(Path().iterdir()) == [Path("beat.h5")]
    with pytest.raises(InputError, match="result of fit"):
        figure_data("paper_1", data=figure_data("cobweb"))
    with pytest.raises(SimulationError, match="no experiment"):
        figure_data("paper_1", default_cell().replace(v_stim=0))
