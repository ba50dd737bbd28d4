"""The figures of a cell with its own forms."""

import itertools

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from asymptotics.drawing.axes import log_axis
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import GREY, PALETTE, TWO_COLUMNS, letter_panels, new_figure

_MINUS = "\N{MINUS SIGN}"


def delay_figure(result: Result) -> Figure | None:
    if "delay_rungs" not in result or not np.isfinite(result["delay_rungs"]["error"]).any():
        return None
    rungs, figure = result["delay_rungs"], new_figure(TWO_COLUMNS, 2.8)
    limit, corrected = panels = figure.subplots(1, 2, sharex=True, sharey=True)
    looks = zip(itertools.cycle(PALETTE), itertools.cycle("osD^v"))
    for bcl, (color, marker) in zip(np.unique(rungs["bcl"]), looks, strict=False):
        own, style = rungs.select(rungs["bcl"] == bcl), {"color": color, "marker": marker, "mfc": "none"}
        limit.plot(own["delta"], np.abs(own["error"]), ls="none", label=f"BCL {bcl:g} ms", **style)
        limit.plot(own["delta"], own["predicted"], color=color, lw=0.7)
        corrected.plot(own["delta"], np.abs(own["corrected_error"]), ls="none", **style)
    if np.isfinite(rungs["predicted"]).any():
        limit.plot([], [], color=GREY, lw=0.7, label="predicted leading term")
    for axes, title in zip(panels, ("Limit map", "Corrected map"), strict=True):
        axes.set(xlabel=r"factor $\delta$ on the fast times", ylabel=f"|ODE {_MINUS} map| (ms)")
        axes.tick_params(labelleft=True)
        axes.set_title(title)
    log_axis(limit, "x")
    log_axis(limit, "y")
    limit.text(0.04, 0.99, _slopes(result["delays"]), size=7, va="top", transform=limit.transAxes)
    letter_panels(panels)
    limit.legend(loc="lower right")
    return figure


def _slopes(delays: Table) -> str:
    """The orders of the limit map's error, where they are known."""
    lines = []
    for label, column in (("slope", "order"), ("predicted", "predicted_order")):
        if (known := delays[column][np.isfinite(delays[column])]).size:
            lines.append(
                f"{label} {' to '.join(dict.fromkeys(f'{own:.2f}' for own in (min(known), max(known))))}"
            )
    return "\n".join(lines)


def likeness_figure(result: Result) -> Figure | None:
    if "surface" not in result:
        return None
    surface, figure = result["surface"], new_figure(TWO_COLUMNS, 2.6)
    whole, paper, additive = panels = figure.subplots(1, 3, sharex=True)
    additive.sharey(paper)
    levels = np.unique(surface["c"])
    shades = ScalarMappable(Normalize(levels[0], max(levels[-1], levels[0] + 1e-3)), colormaps["cividis"])
    for level in levels[::2]:
        own, color = surface.select(surface["c"] == level), shades.to_rgba(level)
        whole.plot(own["di"], own["apd"], color=color)
        whole.plot(own["di"], own["fitted"], color=color, ls=":")
        paper.plot(own["di"], own["apd"] - own["fitted"], color=color)
        additive.plot(own["di"], own["apd"] - own["additive"], color=color)
    titles = (
        "Limit, and fit (dotted)",
        "The paper\N{RIGHT SINGLE QUOTATION MARK}s G + \u03a6",
        "Any G + \u03a6",
    )
    for axes, title in zip(panels, titles, strict=True):
        axes.set_xlabel("DI (ms)")
        axes.set_ylabel("APD (ms)" if axes is whole else f"limit {_MINUS} best fit (ms)")
        axes.set_title(title)
    log_axis(whole, "x")
    letter_panels(panels)
    figure.colorbar(shades, ax=panels, label="concentration $c$ at the stimulus", aspect=30, pad=0.02)
    return figure
