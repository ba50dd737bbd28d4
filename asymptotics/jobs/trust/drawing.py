"""The trusted ranges of each map, the steady errors behind them, and the errors under irregular pacing."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator

from asymptotics.drawing.axes import log_axis, say_if_empty
from asymptotics.drawing.heat import TRUSTED
from asymptotics.jobs.trust.edges import TOO_LARGE, VERDICTS, WITHIN
from asymptotics.jobs.trust.within import Within
from asymptotics.jobs.trust.words import reference_label, span
from asymptotics.storage.results import Result
from ionic.base.arrays import Floats
from ionic.core.table import Table
from ionic.display.style import (
    BLACK,
    ONE_COLUMN,
    TWO_COLUMNS,
    letter_panels,
    model_style,
    new_figure,
    plain,
)

_TRACK = "#EFEFEF"
_UNSTABLE: dict[str, Any] = {"facecolor": "white", "edgecolor": "#BBBBBB", "hatch": "/////", "lw": 0}
_DECADES_BELOW = 7  # how far under the bound the errors are shown
_MOST_BEATS = 2000
Styles = dict[str, dict[str, Any]]  # by model


def figures(result: Result) -> dict[str, Figure]:
    return {"trust": trust_figure(result), "trust_column": column_figure(result)}


def trust_figure(result: Result) -> Figure:
    """Two columns wide."""
    bars = _height_of_bars(result)
    figure = new_figure(TWO_COLUMNS, bars + 2.9)
    panels = figure.subplot_mosaic("ak;bc", width_ratios=(1.6, 1), height_ratios=(bars, 2))
    panels["k"].axis("off")
    key = _draw(result, panels["a"], panels["b"], panels["c"])
    panels["k"].legend(handles=key, loc="center left", borderaxespad=0, labelspacing=0.35)
    panels["c"].set_ylabel("")
    return figure


def column_figure(result: Result) -> Figure:
    """The same in one column, which also suits a telephone."""
    bars = _height_of_bars(result)
    figure = new_figure(ONE_COLUMN, bars + 4.9)
    key = _draw(result, *figure.subplots(3, 1, height_ratios=(bars, 1.6, 1.6)))
    figure.legend(handles=key, loc="outside lower center", ncols=2, columnspacing=1, handletextpad=0.5)
    return figure


def _height_of_bars(result: Result) -> float:
    return 0.33 * max(result["irregular"].rows, 2)


def _draw(result: Result, ranges: Axes, steady: Axes, irregular: Axes) -> list[Artist]:
    within, who = Within.of(result.settings["within"]), plain(reference_label(result))
    names = result["irregular"]["model"].tolist()
    styles = {name: model_style(name, position, marker="", lw=1.3) for position, name in enumerate(names)}
    ranges.sharex(steady)
    irregular.sharey(steady)
    curves = _draw_steady(steady, result, styles, within) + _draw_beats(irregular, result, styles, within)
    _draw_ranges(ranges, result, styles)

    # Most of every curve is shown, but not the whole of the dip at which an error changes its sign.
    sizes = [own[own > 0] for own in curves if (own > 0).any()] + [np.array([within.amount])]
    bottom = max(min(np.quantile(own, 0.1) for own in sizes) / 3, within.amount / 10**_DECADES_BELOW)
    steady.set(xlim=result["scan"]["bcl"][[0, -1]], ylim=(bottom, 2 * max(own.max() for own in sizes)))
    log_axis(steady, "x")
    if 25 * steady.get_xlim()[0] <= steady.get_xlim()[1] <= 300 * steady.get_xlim()[0]:
        steady.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
    for axes, empty in (steady, "no stable 1:1 orbit in common"), (irregular, "not measured"):
        axes.set_ylabel(f"error in APD ({within.unit})")
        log_axis(axes, "y")
        axes.tick_params("y", which="minor", left=False)
        if say_if_empty(axes, empty):
            axes.tick_params(which="minor", bottom=False)
        else:
            axes.axhspan(bottom, within.amount, color=TRUSTED, lw=0, zorder=0)
            axes.axhline(within.amount, color=BLACK, lw=0.6, zorder=1.5)
    steady.set(xlabel="BCL (ms)", title="Error of the steady 1:1 beat")
    irregular.set(
        xlabel="beats with at most this error (%)", xlim=(0, 103), title="Error under irregular pacing"
    )
    ranges.set_title(f"BCLs at which a map is within {within}")
    letter_panels([ranges, steady, irregular])

    key: list[Artist] = [Line2D([], [], **style) for style in styles.values()]
    if irregular.lines:
        key.append(Line2D([], [], color=BLACK, marker="o", linestyle="none", ms=3, label="worst beat"))
    key.append(Patch(facecolor=TRUSTED, edgecolor=BLACK, lw=0.4, label=f"within {within}"))
    if _hatch([ranges, steady], result):
        key.append(Patch(**_UNSTABLE, label=textwrap.fill(f"{who} not stable at 1:1", 30)))
    return key


def _of(table: Table, name: str) -> Table:
    return table.select(table["model"] == name)


def _draw_ranges(axes: Axes, result: Result, styles: Styles) -> None:
    """A bar for each map, under a line that names it and gives its edges."""
    low, high = result["scan"]["bcl"][[0, -1]]
    for row, (name, style) in enumerate(styles.items()):
        own = _of(result["ranges"], name)
        own = own.select(np.isfinite(own["shortest"]))
        axes.barh(row, high - low, 0.3, low, color=_TRACK, zorder=0)
        widths, color = own["longest"] - own["shortest"], style["color"]
        axes.barh(
            np.full(own.rows, row), widths, 0.3, own["shortest"], color=color, ec=color, lw=0.6, zorder=2
        )
        spans = [span(*ends) for ends in zip(own["shortest"], own["longest"], strict=True)]
        where = f"{len(spans)} ranges" if len(spans) > 2 else f"{', '.join(spans)} ms" if spans else "nowhere"
        text = f"{style['label']}: {where}"
        axes.text(0.01, row - 0.2, text, transform=axes.get_yaxis_transform(), va="bottom", fontsize=7)
    axes.set(ylim=(len(styles) - 0.7, -0.7), yticks=[])
    axes.spines["left"].set_visible(False)


def _hatch(panels: list[Axes], result: Result) -> bool:
    """Mark the BCLs at which the reference has no stable orbit, and tell whether there are any."""
    (low, high), stable = result["scan"]["bcl"][[0, -1]], result["stable"]
    starts, stops = np.r_[low, stable["longest"]], np.r_[stable["shortest"], high]
    for start, stop in zip(starts[starts < stops], stops[starts < stops], strict=True):
        for row in range(result["irregular"].rows):
            panels[0].barh(row, stop - start, 0.3, start, zorder=1, **_UNSTABLE)
        if stable.rows:
            panels[1].axvspan(start, stop, zorder=1, **_UNSTABLE)
    return bool((starts < stops).any())


def _draw_steady(axes: Axes, result: Result, styles: Styles, within: Within) -> list[Floats]:
    drawn = []
    for name, style in styles.items():
        own = _of(result["scan"], name)
        compared = np.isin(own["verdict"], [VERDICTS[WITHIN], VERDICTS[TOO_LARGE]])
        drawn.append(np.where(compared, within.size(own["error"], own["apd"]), np.nan))
        axes.plot(own["bcl"], drawn[-1], **style)
    return drawn


def _draw_beats(axes: Axes, result: Result, styles: Styles, within: Within) -> list[Floats]:
    """Each map's errors in rising order, so that its curve leaves the band at the share that is within."""
    drawn = []
    for name, style in styles.items() if "irregular_beats" in result else ():
        own = _of(result["irregular_beats"], name)
        sizes = within.size(own["error"], own["apd"])
        if (sizes := np.sort(sizes[np.isfinite(sizes)])).size:
            rows = np.unique(np.linspace(0, len(sizes) - 1, _MOST_BEATS).round().astype(int))
            axes.plot(100 * (rows + 1) / len(sizes), sizes[rows], **style)
            axes.plot(100, sizes[-1], "o", color=style["color"], ms=3)
            drawn.append(sizes[rows])
    return drawn
