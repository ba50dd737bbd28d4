"""Bifurcation diagrams, with the models overlaid."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from asymptotics.drawing.axes import say_if_empty
from asymptotics.drawing.restitution import draw_orbit, orbit_key
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import GREY, TWO_COLUMNS, letter_panels, model_style, new_figure

_TITLES = {"rest": "Paced from rest", "down": "BCL stepped down", "up": "BCL stepped up"}
_THRESHOLD_MARKERS = {"alternans": "v", "block": "X"}


def figures(result: Result) -> dict[str, Figure]:
    orbits, rhythms = result["orbits"], result["rhythms"]
    approaches = list(dict.fromkeys(rhythms["approach"].tolist()))
    rows = (len(approaches) + 1) // 2
    figure = new_figure(TWO_COLUMNS, 0.6 + 2.4 * rows)
    *diagrams, stability = panels = figure.subplots(rows, 2, sharex=True, squeeze=False).ravel()
    handles = []
    for position, name in enumerate(dict.fromkeys(orbits["model"].tolist())):
        style = model_style(name, position)
        handles.append(Line2D([], [], **model_style(name, position, linestyle="-")))
        own = orbits.select(orbits["model"] == name)
        own = own.select(np.argsort(own["bcl"]))
        for axes, approach in zip(diagrams, approaches, strict=True):
            draw_orbit(axes, own["bcl"], own["apd"], own["stable"], style["color"])
            beats = rhythms.select((rhythms["model"] == name) & (rhythms["approach"] == approach))
            axes.plot(beats["bcl"], beats["apd"], **style | {"linestyle": "none", "ms": 2.2, "mew": 0.5})
        lowest = np.fmin(own["multiplier_1"], own["multiplier_2"])
        stability.plot(own["bcl"], lowest, **style | {"linestyle": "-", "ms": 2.2, "mew": 0.5, "lw": 0.7})
        if "thresholds" in result.tables:
            found = result["thresholds"].select(result["thresholds"]["model"] == name)
            _mark_thresholds(stability, found, own, style["color"])

    for axes, approach in zip(diagrams, approaches, strict=True):
        axes.set(ylabel="APD (ms)")
        axes.set_title(_TITLES[approach])
        say_if_empty(axes, "no beats")
        if axes is not diagrams[0]:
            axes.sharey(diagrams[0])
    diagrams[0].autoscale(axis="y")
    _frame_stability(stability)
    for axes in panels[-2:]:
        axes.set_xlabel("BCL (ms)")
    letter_panels(panels)
    figure.legend(handles=handles + _key("thresholds" in result.tables), loc="outside upper center", ncols=5)
    return {"bifurcations": figure}


def _mark_thresholds(axes: Axes, found: Table, orbits: Table, color: str) -> None:
    for height, (name, marker) in zip((0.97, 0.92), _THRESHOLD_MARKERS.items(), strict=True):
        if orbits["bcl"][0] <= (bcl := found[name][0]) <= orbits["bcl"][-1]:
            axes.plot(bcl, height, marker, color=color, ms=5, mew=0, transform=axes.get_xaxis_transform())


def _frame_stability(axes: Axes) -> None:
    if not say_if_empty(axes, "no 1:1 orbit"):
        axes.axhline(-1, color=GREY, lw=0.6, zorder=0)
    # A multiplier can be -1e9; what matters is where it passes -1. The thresholds need room on top.
    low, high = axes.get_ylim()
    axes.set(ylim=(max(min(low, -1.4), -3), min(max(high, 0.6), 1.6)), ylabel="lowest multiplier")
    axes.set_title("The 1:1 orbit is unstable below \N{MINUS SIGN}1")


def _key(with_thresholds: bool) -> list[Line2D]:
    key = [Line2D([], [], color=GREY, marker="o", mfc="none", ls="none", label="settled beats"), *orbit_key()]
    for name, marker in _THRESHOLD_MARKERS.items() if with_thresholds else ():
        key.append(
            Line2D([], [], color=GREY, marker=marker, ms=5, mew=0, ls="none", label=f"onset of {name}")
        )
    return key
