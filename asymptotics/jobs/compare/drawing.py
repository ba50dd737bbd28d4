"""The beats of a reference and of other models on one schedule, and their differences."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import offset_copy

from asymptotics.drawing.axes import legend_above, say_if_empty
from asymptotics.drawing.restitution import CELL_MODELS
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import GREY, TWO_COLUMNS, letter_panels, model_style, new_figure, reference_style

_MODES = {"free": "Error when running free", "one_step": "Error one step ahead"}
# Past this many beats marks merge, and as vectors they would swell the file.
_CROWDED = 1000
# So many beats or more are joined by lines, if no more than this share of them are turning points.
_MANY, _TURNING = 30, 0.1
_DISPUTED = "captured by only one of the two"
_MOST_TICKS = 7
_ROW = 4  # points, between the rows of ticks above a panel


def figures(result: Result) -> dict[str, Figure]:
    return {"beats": beats_figure(result)}


def beats_figure(result: Result, beside: bool = False) -> Figure:
    """The errors stand under the beats, or `beside` them."""
    beats, disagreements = result["beats"], result["disagreements"]
    modes = [mode for mode in _MODES if mode == "free" or any(name.endswith(mode) for name in beats)]
    figure = new_figure(TWO_COLUMNS, 3.9 if beside else 1.9 + 1.5 * len(modes))
    mosaic: Any = [["beats", mode] for mode in modes] if beside else [[name] for name in ("beats", *modes)]
    top, *lower = panels = list(figure.subplot_mosaic(mosaic).values())
    draw_beats(top, beats)
    top.set_title("Beats")
    for axes, mode in zip(lower, modes, strict=True):
        draw_errors(axes, beats, disagreements, mode)
        axes.sharex(top)
        axes.set_title(_MODES[mode])
    for axes in panels[beside:-1]:
        axes.set_xlabel("")
    letter_panels(panels)
    for axes, mode in zip(lower, modes, strict=True):
        if mode in disagreements["mode"]:
            axes.set_title(axes.get_title("left"), pad=5 + _ROW * len(_models(beats)[1:]))
    key = top.get_legend_handles_labels()[0]
    if disagreements.rows:
        key.append(Line2D([], [], color=GREY, marker="|", ms=5, ls="none", label=_DISPUTED))
    if beside:
        top.legend(
            handles=key,
            loc="upper center",
            bbox_to_anchor=(0.45, -0.17),
            ncols=2,
            columnspacing=0.3,
            handletextpad=0,
            borderaxespad=0,
        )
    else:
        legend_above(figure, key)
    return figure


def draw_beats(axes: Axes, beats: Table) -> None:
    """The APDs of the reference and the free-running models, from the table `beats` of `compare`."""
    for name in _models(beats):
        _mark(axes, beats, beats[name], name)
    axes.set(xlabel="time of the stimulus (s)", ylabel="APD (ms)")
    say_if_empty(axes, "no whole beat")


def draw_errors(axes: Axes, beats: Table, disagreements: Table, mode: str) -> None:
    """Reference - model in the `mode` "free" or "one_step". Ticks above the panel are disagreements."""
    reference, *names = _models(beats)
    usual = []
    for name in names:
        if (column := name if mode == "free" else f"{name}_{mode}") in beats:
            error = beats[reference] - beats[column]
            _mark(axes, beats, error, name)
            usual += [np.median(np.abs(error[np.abs(error) > 0]))] if (np.abs(error) > 0).any() else []
    other = "map" if all("map" in model_style(name)["label"] for name in names) else "model"
    label = f"{model_style(reference)['label']} \N{MINUS SIGN} {other} (ms)"
    axes.set(xlabel="time of the stimulus (s)", ylabel=textwrap.fill(label, 24))
    if not say_if_empty(axes, "no beat in common") and usual and max(usual) > 10 * min(usual):
        _signed_decades(axes, max(min(usual), 1e-4 * max(usual)))
    axes.axhline(0, color=GREY, lw=0.4, zorder=0)
    disputed = disagreements.select(disagreements["mode"] == mode)
    for row, name in enumerate(names):
        if (seconds := disputed["stimulus"][disputed["model"] == name] / 1000).size:
            above = offset_copy(
                axes.get_xaxis_transform(), axes.figure.figure, y=_ROW * (row + 0.7), units="points"
            )
            color = model_style(name, _position(beats, name))["color"]
            axes.plot(
                seconds,
                np.ones(len(seconds)),
                "|",
                color=color,
                ms=_ROW - 0.5,
                transform=above,
                clip_on=False,
                scaley=False,
            )


def _signed_decades(axes: Axes, smallest: float) -> None:
    """A scale on which the `smallest` errors can be read beside the largest, with their signs."""
    linear = 10 ** np.floor(np.log10(smallest) + 0.5)
    axes.set_yscale("symlog", linthresh=linear, linscale=0.8)
    axes.margins(y=0.1)
    low, high = axes.set_ylim(min(axes.get_ylim()[0], -0.3 * linear), max(axes.get_ylim()[1], 0.3 * linear))
    powers = linear * 10.0 ** np.arange(12)
    ticks = [tick for tick in (*-powers, 0, *powers) if low <= tick <= high]
    if len(ticks) > _MOST_TICKS:
        ticks = ticks[ticks.index(0) % 2 :: 2]
    axes.set_yticks(ticks, [f"{tick:g}".replace("-", "\N{MINUS SIGN}") for tick in ticks])
    axes.minorticks_off()


def _models(beats: Table) -> list[str]:
    return [
        name
        for name in beats
        if name not in ("stimulus", "bcl") and not name.endswith(("_one_step", "_error_estimate"))
    ]


def _position(beats: Table, name: str) -> int:
    """Among the models that have no colour of their own."""
    return sum(other not in CELL_MODELS for other in _models(beats)[1 : _models(beats).index(name)])


def _is_smooth(beats: Table) -> bool:
    """Whether every model answers every stimulus, and the reference's APD seldom turns round."""
    steps = np.diff([beats[name][:-1] for name in _models(beats)])
    if beats.rows < _MANY or np.isnan(steps).any():
        return False
    return bool(np.mean(steps[0, 1:] * steps[0, :-1] < -1e-4) < _TURNING)


def _mark(axes: Axes, beats: Table, values: np.ndarray, name: str) -> None:
    if name == _models(beats)[0]:
        style = reference_style(name)
    else:
        style = model_style(name, _position(beats, name), ms=2.2 if beats.rows > 2 * _MANY else 3.5, mew=0.6)
    if _is_smooth(beats):
        style["marker"] = ""
    else:
        crowded = beats.rows > _CROWDED
        style |= {"linestyle": "none", "ms": style["ms"] / (1 + crowded), "rasterized": crowded}
    axes.plot(beats["stimulus"] / 1000, values, **style)
