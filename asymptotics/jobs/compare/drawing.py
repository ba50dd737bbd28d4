"""The beats of the ODE and the maps on one schedule, and their differences."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from asymptotics.drawing.axes import say_if_empty
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import GREY, TWO_COLUMNS, letter_panels, model_style, new_figure

_MODES = {"free": "Errors of the maps running free", "one_step": "Errors one step ahead"}
# Past this many beats marks merge, and as vectors they would swell the file.
_CROWDED = 1000


def figures(result: Result) -> dict[str, Figure]:
    return {"beats": beats_figure(result)}


def beats_figure(result: Result) -> Figure:
    figure = new_figure(TWO_COLUMNS, 5.2)
    top, *lower = panels = figure.subplots(3, sharex=True, height_ratios=[1.6, 1, 1])
    draw_beats(top, result["beats"])
    top.set_title("Beats")
    for axes, (mode, title) in zip(lower, _MODES.items(), strict=True):
        draw_errors(axes, result["beats"], result["disagreements"], mode)
        axes.set_title(title)
    for axes in panels[:-1]:
        axes.set_xlabel("")
    letter_panels(panels)
    key = top.get_legend_handles_labels()[0]
    if result["disagreements"].rows:
        key.append(Line2D([], [], color=GREY, marker="|", ms=5, ls="none", label="disagreement on capture"))
    figure.legend(handles=key, loc="outside upper center", ncols=min(len(key), 5))
    return figure


def draw_beats(axes: Axes, beats: Table) -> None:
    """The APDs of the ODE and the free-running maps, from the table `beats` of `compare`."""
    for name in _models(beats):
        _mark(axes, beats, beats[name], name)
    axes.set(xlabel="time of the stimulus (s)", ylabel="APD (ms)")
    say_if_empty(axes, "no whole beat")


def draw_errors(axes: Axes, beats: Table, disagreements: Table, mode: str) -> None:
    """ODE - map in the `mode` "free" or "one_step", with a row of ticks for each map's disagreements."""
    reference, *names = _models(beats)
    for name in names:
        if (column := name if mode == "free" else f"{name}_{mode}") in beats:
            _mark(axes, beats, beats[reference] - beats[column], name)
    axes.set(
        xlabel="time of the stimulus (s)", ylabel=f"{model_style(reference)['label']} \N{MINUS SIGN} map (ms)"
    )
    say_if_empty(axes, "no beat in common")
    axes.axhline(0, color=GREY, lw=0.4, zorder=0)
    disputed = disagreements.select(disagreements["mode"] == mode)
    if disputed.rows:
        low, high = axes.get_ylim()
        axes.set_ylim(low - 0.25 * (high - low), high)
    for row, name in enumerate(names):
        seconds = disputed["stimulus"][disputed["model"] == name] / 1000
        height = np.full(len(seconds), 0.17 - 0.13 * row / max(len(names) - 1, 2))
        color = model_style(name, _position(beats, name))["color"]
        axes.plot(seconds, height, "|", color=color, ms=4, transform=axes.get_xaxis_transform())


def _models(beats: Table) -> list[str]:
    return [
        name
        for name in beats
        if name not in ("stimulus", "bcl") and not name.endswith(("_one_step", "_error_estimate"))
    ]


def _position(beats: Table, name: str) -> int:
    return _models(beats).index(name) - 1


def _mark(axes: Axes, beats: Table, values: np.ndarray, name: str) -> None:
    size = (4.2 if name == _models(beats)[0] else 2.8) / (2 if beats.rows > _CROWDED else 1)
    style = model_style(
        name, _position(beats, name), linestyle="none", ms=size, mew=0.6, rasterized=beats.rows > _CROWDED
    )
    axes.plot(beats["stimulus"] / 1000, values, **style)
