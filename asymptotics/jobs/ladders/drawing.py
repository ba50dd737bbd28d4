"""Errors on the ladders, with their predicted leading terms."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullLocator

from asymptotics.drawing.axes import say_if_empty
from asymptotics.jobs.ladders.orders import CORRECTED_ORDER, ODE_ACCURACY
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import GREY, PALETTE, TWO_COLUMNS, letter_panels, new_figure

_MARKERS = "osD^vP"
_ERRORS = {
    "fast": "|ODE \N{MINUS SIGN} limit|",
    "gate": "|gate error|",
    "drift": "|drift error|",
    "joint": "|ODE \N{MINUS SIGN} paper|",
    "corrected": "|ODE \N{MINUS SIGN} corrected|",
}
_PANELS = (
    *(("fast", "parabola"), ("fast", "tent"), ("gate", "parabola"), ("drift", "parabola")),
    *(("joint", "parabola"), ("joint", "tent"), ("corrected", "parabola"), ("corrected", "tent")),
)
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ROUNDING = 1e-10  # ms


def figures(result: Result) -> dict[str, Figure]:
    return {"ladders": ladders_figure(result)}


def ladders_figure(result: Result) -> Figure:
    figure = new_figure(TWO_COLUMNS, 4.2)
    panels = figure.subplots(2, 4).ravel()
    for axes, (ladder, shape) in zip(panels, _PANELS, strict=True):
        draw_ladder(axes, result["rungs"], ladder, shape)
        axes.set_title(ladder if ladder in ("gate", "drift") else f"{ladder}, {shape}")
    letter_panels(panels)
    key = [*panels[0].get_legend_handles_labels()[0], Line2D([], [], color=GREY, lw=0.7, label="predicted")]
    key.append(Line2D([], [], color=GREY, lw=0.7, ls="--", label=f"order {CORRECTED_ORDER}"))
    figure.legend(handles=key, loc="outside upper center", ncols=6 if len(key) <= 6 else 4)
    return figure


def draw_ladder(axes: Axes, rungs: Table, ladder: str, shape: str) -> None:
    """One ladder from the table `rungs` of `ladders`: marks for the errors, and lines for the prediction."""
    rungs = rungs.select((rungs["ladder"] == ladder) & (rungs["shape"] == shape))
    bcls = np.unique(rungs["bcl"])
    shown = bcls[np.unique(np.linspace(0, len(bcls) - 1, len(PALETTE)).round().astype(int))]
    for bcl, color, marker in zip(shown, PALETTE, _MARKERS, strict=False):
        own = rungs.select(rungs["bcl"] == bcl)
        axes.plot(own["delta"], _size(own["error"]), marker, color=color, mfc="none", label=f"BCL {bcl:g} ms")
        axes.plot(own["delta"], _size(own["predicted"]), color=color, lw=0.7)
    axes.set(xlabel="\N{GREEK SMALL LETTER DELTA}", ylabel=f"{_ERRORS[ladder]} (ms)")
    if say_if_empty(axes, "does not apply"):
        return
    axes.set(xscale="log", yscale="log")
    if np.ptp(decades := np.log10(axes.get_ylim())) < 2:  # so that an error that levels off still has ticks
        axes.set_ylim(10 ** np.floor(decades[0]), 10 ** np.ceil(decades[1]))
    if ladder == "corrected":
        _draw_target(axes, rungs)
    for axis, most in ((axes.xaxis, 4), (axes.yaxis, 6)):
        axis.set_major_locator(LogLocator(numticks=most))
        axis.set_major_formatter(_power_of_ten)
        axis.set_minor_locator(NullLocator())


def _draw_target(axes: Axes, rungs: Table) -> None:
    delta = np.array([rungs["delta"].max(), rungs["delta"].min()])
    highest = 2 * np.nanmax(_size(rungs["error"]))
    axes.plot(delta, highest * (delta / delta[0]) ** CORRECTED_ORDER, color=GREY, lw=0.7, ls="--")
    if (lowest := axes.get_ylim()[0]) < ODE_ACCURACY:
        axes.axhspan(lowest, ODE_ACCURACY, color=GREY, alpha=0.15, lw=0)
        axes.set_ylim(bottom=lowest)


def _power_of_ten(value: float, _position: float) -> str:
    """As plain text, which is drawn several times as fast as matplotlib's mathematics."""
    return "10" + str(round(np.log10(value))).translate(_SUPERSCRIPTS)


def _size(errors: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(errors) & (np.abs(errors) > _ROUNDING), np.abs(errors), np.nan)
