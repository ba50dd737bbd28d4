"""Panels of the figures restitution_functions, ladders, rate_change and cobweb."""

from collections.abc import Callable
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from asymptotics.jobs.compare.drawing import draw_beats, draw_errors
from asymptotics.jobs.figures.waveform_panels import DELTA_COLORS, by, delta_label
from asymptotics.jobs.ladders.drawing import draw_ladder
from asymptotics.jobs.ladders.job import LADDERS
from asymptotics.jobs.ladders.orders import CORRECTED_ORDER
from asymptotics.storage.results import Result
from ionic.cell.parameters import SHAPES
from ionic.core.table import Table
from ionic.display.style import BLACK, BLUE, GREY, VERMILION


def draw_g(axes: Axes, result: Result) -> None:
    _draw_approach(axes, result["g"], "di", "g")
    axes.set(xlabel="DI (ms)", ylabel="$G$ (ms)", xlim=(0, None))


def draw_phi(axes: Axes, result: Result) -> None:
    _draw_approach(axes, result["phi"], "c", "phi")
    axes.set(xlabel="concentration $c$", ylabel=r"$\Phi$ (ms)")


def _draw_approach(axes: Axes, table: Table, x: str, y: str) -> None:
    for (delta, own), color, marker in zip(by(table, "delta"), DELTA_COLORS, "os^.", strict=False):
        if delta:
            axes.plot(own[x], own[y], marker, color=color, mfc="none", label=delta_label(delta))
        else:
            axes.plot(own[x], own[y], color=BLACK, lw=0.8, zorder=1, label="paper map")


def _draw_ladder(axes: Axes, result: Result, ladder: str, shape: str) -> None:
    draw_ladder(axes, result["rungs"], ladder, shape)
    style, label = ("--", f"order {CORRECTED_ORDER}") if ladder == "corrected" else ("-", "predicted")
    axes.plot([], [], color=GREY, lw=0.7, ls=style, label=label)


_SHAPELESS = ("gate", "drift")  # these compare two maps, from which the shape has dropped out
LADDER_PANELS: dict[str, Callable[[Axes, Result], None]] = {
    ladder if ladder in _SHAPELESS else f"{ladder}, {shape}": partial(
        _draw_ladder, ladder=ladder, shape=shape
    )
    for ladder in LADDERS
    for shape in SHAPES
}


def draw_rate_change(axes: Axes, result: Result) -> None:
    beats = result["beats"]
    draw_beats(axes, beats)
    _shade_faster(axes, beats)


def draw_rate_errors(axes: Axes, result: Result) -> None:
    draw_errors(axes, result["beats"], result["disagreements"], "free")
    _shade_faster(axes, result["beats"])


def _shade_faster(axes: Axes, beats: Table) -> None:
    slow, fast = beats["bcl"].max(), beats["bcl"].min()
    times = beats["stimulus"][beats["bcl"] == fast]
    label = f"BCL {fast:g} ms, else {slow:g} ms"
    axes.axvspan(
        times[0] / 1000, (times[-1] + fast) / 1000, color=GREY, alpha=0.12, lw=0, zorder=0, label=label
    )


def draw_cobweb(axes: Axes, result: Result) -> None:
    path = result["path"]
    bcl, di, apd = path["bcl"][0], path["di"], path["apd"]
    # Up or down to the curve, which gives the APD; across to the line, which gives the next DI.
    axes.plot(di.repeat(2), np.r_[bcl - di[0], apd.repeat(2)[:-1]], color=BLACK, lw=0.5)
    axes.plot(di, apd, "o", color=BLACK, ms=1.8, label="beats of the paper map")
    margin = max(0.15 * np.ptp(np.r_[apd, bcl - di]), 1e-3 * bcl)
    ends = np.array([di.min() - margin, di.max() + margin])
    axes.plot(ends, bcl - ends, color=GREY, lw=0.8, zorder=1, label=f"APD + DI = {bcl:g} ms")
    for (c, curve), color, style in zip(
        by(result["curves"], "c"), (VERMILION, BLUE), ("-", "--"), strict=False
    ):
        axes.plot(curve["di"], curve["apd"], color=color, ls=style, zorder=1, label=rf"$G + \Phi$({c:.3g})")
    axes.set(
        xlim=ends,
        ylim=(apd.min() - margin, max(apd.max(), bcl - di[0]) + margin),
        xlabel="DI (ms)",
        ylabel="APD (ms)",
    )
