"""Bifurcation diagrams, with the models overlaid."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from asymptotics.drawing.axes import legend_above, note, say_if_empty
from asymptotics.drawing.restitution import by_bcl, draw_orbit, orbit_key, restyled
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import GREY, TWO_COLUMNS, letter_panels, model_style, new_figure, reference_style

_TITLES = {"rest": "Paced from rest", "down": "BCL stepped down", "up": "BCL stepped up"}
_ONSETS = {"alternans": "--", "block": "-"}
_MOST_NAMES = 6


def figures(result: Result) -> dict[str, Figure]:
    orbits, rhythms = result["orbits"], result["rhythms"]
    approaches = list(dict.fromkeys(rhythms["approach"].tolist()))
    rows = (len(approaches) + 1) // 2
    figure = new_figure(TWO_COLUMNS, 0.4 + 2.4 * rows)
    *diagrams, stability = panels = figure.subplots(rows, 2, sharex=True, squeeze=False).ravel()
    names = list(dict.fromkeys(orbits["model"].tolist()))
    key, onsets = [], []
    for position, name in enumerate(names):
        color = model_style(name, position)["color"]
        style = model_style(name, position, linestyle="none", ms=2.2, mew=0.5)
        if position == 0 and len(names) > 1:
            style = reference_style(name, linestyle="none")
        key.append(Line2D([], [], **restyled(style, ms=max(style["ms"], 3.5))))
        own = by_bcl(orbits.select(orbits["model"] == name))
        for axes, approach in zip(diagrams, approaches, strict=True):
            draw_orbit(axes, own["bcl"], own["apd"], own["stable"], color)
            beats = rhythms.select((rhythms["model"] == name) & (rhythms["approach"] == approach))
            axes.plot(beats["bcl"], beats["apd"], **style)
        stability.plot(own["bcl"], _lowest(own), **style | {"linestyle": "-", "lw": 0.7})
        if "thresholds" in result.tables:
            found = result["thresholds"].select(result["thresholds"]["model"] == name)
            onsets += _mark_thresholds(list(panels), found, own, color)

    for axes, approach in zip(diagrams, approaches, strict=True):
        axes.set(ylabel="APD (ms)")
        axes.set_title(_TITLES[approach])
        say_if_empty(axes, "no beats")
        _name_branches(axes, rhythms.select(rhythms["approach"] == approach))
        axes.margins(y=0.1)
        if axes is not diagrams[0]:
            axes.sharey(diagrams[0])
    diagrams[0].autoscale(axis="y")
    _frame_stability(stability)
    for axes in panels[-2:]:
        axes.set_xlabel("BCL (ms)")
    letter_panels(panels)
    legend_above(figure, key + orbit_key() + onsets)
    return {"bifurcations": figure}


def _lowest(orbits: Table) -> np.ndarray:
    """Results of the first release hold only the two largest multipliers, which were all that mattered."""
    if "lowest_multiplier" in orbits:
        return orbits["lowest_multiplier"]
    return np.fmin(orbits["multiplier_1"], orbits["multiplier_2"])


def _name_branches(axes: Axes, rhythms: Table) -> None:
    """Write the commonest rhythms above the middle of their branches."""
    beats = rhythms.select(np.isfinite(rhythms["apd"]))
    names, counts = np.unique(beats["rhythm"][beats["position"] == 1], return_counts=True)
    for name in names[np.argsort(-counts)][:_MOST_NAMES].tolist():
        own = beats.select(beats["rhythm"] == name)
        bcl = np.quantile(own["bcl"], 0.5, method="nearest")
        box = {"facecolor": "white", "lw": 0, "pad": 0.5, "alpha": 0.8}
        note(axes, name, (bcl, own["apd"][own["bcl"] == bcl].max()), 0, 5, weight="bold", bbox=box)


def _mark_thresholds(panels: Sequence[Axes], found: Table, orbits: Table, color: str) -> list[Line2D]:
    """A line through every panel at each onset, and their key."""
    key = []
    for name, linestyle in _ONSETS.items():
        if orbits["bcl"][0] <= (bcl := found[name][0]) <= orbits["bcl"][-1]:
            for axes in panels:
                axes.axvline(bcl, color=color, ls=linestyle, lw=0.5, alpha=0.7, zorder=0)
            key.append(Line2D([], [], color=GREY, ls=linestyle, lw=0.5, label=f"onset of {name} (vertical)"))
    return key


def _frame_stability(axes: Axes) -> None:
    if not say_if_empty(axes, "no 1:1 orbit"):
        axes.axhline(-1, color=GREY, lw=0.6, zorder=0)
    # A multiplier can be -1e9; what matters is where it passes -1.
    low, high = axes.get_ylim()
    axes.set(ylim=(max(min(low, -1.4), -3), min(max(high, 0.1), 1.6)), ylabel="lowest real multiplier")
    axes.set_title("The 1:1 orbit is unstable below \N{MINUS SIGN}1")
