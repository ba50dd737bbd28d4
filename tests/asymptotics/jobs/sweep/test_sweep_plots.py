import math
from pathlib import Path

import numpy as np
import pytest

from asymptotics import SweepSpec, load, sweep
from asymptotics.drawing import draw, heat, render
from asymptotics.jobs.sweep.layout import empty_file
from asymptotics.jobs.sweep.tables import rhythms_differ
from ionic.display.style import new_figure

RANGE = {"from": 500, "to": 2000}
ALL = ["errors", "rhythms", "bifurcations"]


def test_the_outline_runs_between_the_cells_within_the_bound_and_those_beyond():
    plane = {"bcl": np.array([900.0, 500, 700]), "delta": np.geomspace(1, 1e-3, 4)}
    axes = new_figure().subplots()
    mesh, _ = heat.error_map(axes, plane, np.tile(30 * plane["delta"], (3, 1)), 1, "%")
    assert (axes.get_xscale(), axes.get_yscale(), axes.get_xlabel()) == ("linear", "log", "BCL (ms)")
    assert axes.get_xlim() == (400, 1000) and axes.get_ylabel() == r"$\delta$"
    assert axes.collections[1].get_paths()[0].vertices[:, 1] == pytest.approx(10**-1.5)
    red, _, blue, _ = mesh.to_rgba(np.array([0.99, 1.01, 5.01])).T
    assert (blue > red).tolist() == [True, False, False] and blue[1] - blue[2] > 0.3


def test_a_sample_is_summed_up_and_no_error_is_drawn_below_the_solvers():
    sobol = {"count": 64, "delta": {"from": 1e-4, "to": 1, "scale": "log"}}
    result = sweep(
        SweepSpec(sobol=sobol, axes={"bcl": [1500]}, beats=12, models=["ode", "corrected", "limit"])
    )
    figure = draw(result)["errors"]
    medians = {line.get_label(): line.get_ydata() for line in figure.axes[0].lines}
    corrected, limit = medians["corrected map"], medians["limit map"]
    assert np.diff(np.log10(limit)) == pytest.approx([2 / 3] * 3, abs=0.05)  # a bin is a decade of delta
    assert corrected[0] == pytest.approx(100 * 1e-3 / np.median(result.array("ode", "mean_apd")))
    assert "below the solver's tolerance" in [text.get_text() for text in figure.legends[0].get_texts()]


def test_bifurcations_are_never_silently_blank():
    def panel(**spec):
        return draw(sweep(SweepSpec(models=["paper"], beats=3, **spec)))["bifurcations"].axes[0]

    assert np.isfinite(panel(axes={"bcl": [900, 1000]}).lines[0].get_ydata()).any()
    assert [text.get_text() for text in panel(axes={"beta": [-1, -2]}).texts] == ["no whole beat"]


def test_only_the_marked_cell_is_hatched():
    axes = new_figure().subplots()
    marked = np.array([[False, False], [False, False], [True, False]])
    heat.hatch(axes, {"bcl": np.array([400.0, 600, 500]), "beta": np.array([math.inf, 1])}, marked, "")
    assert axes.collections[0].get_paths()[0].get_extents().extents.tolist() == [450, 0.5, 550, 1.5]


def test_every_rhythm_has_a_colour():
    names = np.array(list(heat.RHYTHM_COLORS))[heat.rhythm_index(np.array([101, 201, 404, 100, 2, 0, -1]))]
    expected = ["1:1", "2:1", "other periods", "no response", "irregular", "invalid or failed", "unfinished"]
    assert names.tolist() == expected


def test_the_figures_hold_the_stored_numbers():
    axes = {"shape": ["parabola", "tent"], "bcl": [600, 720, 1000], "delta": [0.01, 0.1]}
    result = sweep(SweepSpec(axes=axes, models=["ode", "paper"])).at(shape="tent")
    figures = draw(result)
    errors = 100 * np.abs(result.array("paper", "error")) / result.array("ode", "mean_apd")
    errors[rhythms_differ(result.array("ode", "rhythm"), result.array("paper", "rhythm"))] = np.nan
    np.testing.assert_allclose(figures["errors"].axes[0].collections[0].get_array().filled(np.nan), errors.T)
    assert figures["errors"].get_supxlabel().splitlines()[0] == "At shape = tent"
    assert result["summary"]["other_rhythm"][1] > 0
    assert [len(panel.collections) for panel in figures["rhythms"].axes] == [1, 2]
    drawn = np.concatenate([line.get_ydata() for line in figures["bifurcations"].axes[0].lines])
    assert {*result.array("ode", "max_apd")[:, 0], *result.array("paper", "orbit_apd")[:, 0]} <= {*drawn}


@pytest.mark.parametrize(
    ("spec", "names"),
    [
        ({"axes": {"bcl": [1000]}}, ALL),
        ({"axes": {"beta": [-1, -2], "shape": ["tent", "parabola"]}}, ALL),
        ({"axes": {"bcl": [500, 500, 900], "beta": [1, math.inf]}, "models": ["limit"]}, ["apd", *ALL[1:]]),
        ({"sobol": {"count": 9, "bcl": RANGE}, "axes": {"beta": [1, 2]}}, ALL),
        ({"sobol": {"count": 9, "bcl": RANGE, "tau_open": RANGE}}, ALL[:2]),
    ],
)
def test_any_shape_of_sweep_can_be_drawn(spec, names):
    figures = draw(sweep(SweepSpec(**{"beats": 12, "models": ["ode", "paper"]} | spec)))
    assert list(figures) == names
    assert b"<svg" in render(figures[names[0]], "svg")


def test_a_huge_unfinished_sweep_is_thinned(tmp_path):
    axes = {"bcl": RANGE | {"count": 20_000}, "tau_open": RANGE | {"count": 20_000}}
    plan = SweepSpec(axes=axes, beats=200, models=["ode", "paper"]).plan()
    (tmp_path / "s.h5").write_bytes(empty_file(plan, (1, 20_000)))
    figures = draw(load(tmp_path / "s.h5"))
    assert figures["errors"].axes[0].collections[0].get_array().shape == (400, 400)
    assert [text.get_text() for text in figures["rhythms"].legends[0].get_texts()] == ["unfinished"]


def test_plot_takes_a_slice(cli):
    sweep(SweepSpec(axes={"bcl": [500, 900], "beta": [0.3, 1]}, beats=12, models=["paper"]), "s.h5")
    assert cli("plot", "s.h5", "--at=beta=1", "--format=pdf").out.split() == [
        "s-rhythms.pdf",
        "s-bifurcations.pdf",
    ]
    assert Path("s-rhythms.pdf").read_bytes().startswith(b"%PDF")
    assert cli("plot", "s.h5", "--at=beta=7").refused("0.3 to 1")
    assert cli("plot", "s.h5", "--at=beta").refused("--at")
    cli("pace", "--model=paper", "--out=p.h5")
    assert cli("plot", "p.h5", "--at=beta=1").refused("sweep")
