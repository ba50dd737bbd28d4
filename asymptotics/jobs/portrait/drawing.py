"""The restitution portrait, and the slopes and time constants read from it, with the models overlaid."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from asymptotics.drawing.axes import legend_above, say_if_empty
from asymptotics.drawing.restitution import (
    S_12,
    S_DYN,
    Style,
    by_bcl,
    by_model,
    frame_slopes,
    key,
    label_restitution,
    model_key,
    restyled,
)
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import BLACK, BLUE, GREY, ORANGE, TWO_COLUMNS, letter_panels, new_figure

_CROWDED = 20_000  # beats; past this, vectors would swell the file


def figures(result: Result) -> dict[str, Figure]:
    figure = new_figure(TWO_COLUMNS, 3.9)
    panels = figure.subplot_mosaic("ab;ac", width_ratios=[1.9, 1])
    panels["a"].legend(handles=draw_portrait(panels["a"], result), loc="lower right")
    panels["b"].legend(handles=draw_slopes(panels["b"], result), loc="best")
    draw_time_constants(panels["c"], result)
    for axes, title in zip(panels.values(), ("Restitution portrait", "Slopes", "Transients"), strict=True):
        axes.set_title(title)
    letter_panels(panels.values())
    exact = [key("true steady state, in (b) and (c)", ls=":", lw=0.8)] if "exact" in result.tables else []
    legend_above(figure, model_key(result["portrait"]) + exact)
    return {"portrait": figure}


def draw_portrait(axes: Axes, result: Result) -> list[Line2D]:
    """The dynamic curve, S1-S2 segments and transients of a result of `portrait`. Returns their key."""
    models = list(by_model(result["portrait"]))
    for own, style in models:
        beats = result[own["model"][0]]
        # One model leaves colour free to tell the three parts apart.
        line, slow, local = (BLACK, ORANGE, BLUE) if len(models) == 1 else (style["color"],) * 3
        shown = shown_beats(beats)
        transient = shown.select(shown["role"] == "transient")
        dots: Style = {"ms": 1.8, "mew": 0, "alpha": 0.6, "rasterized": transient.rows > _CROWDED}
        axes.plot(transient["di"], transient["apd"], "o", color=slow, **dots)
        for row in np.flatnonzero(np.isfinite(own["s12"])):
            probes = beats.select((beats["segment"] == row) & (beats["role"] == "perturbed"))
            di, apd = np.r_[own["di"][row], probes["di"]], np.r_[own["apd"][row], probes["apd"]]
            axes.plot(np.sort(di), apd[np.argsort(di)], color=local, lw=1.3, solid_capstyle="round")
        axes.plot(by_bcl(own)["di"], by_bcl(own)["apd"], **restyled(style, lw=0.6, color=line))
    label_restitution(axes)
    line, slow, local = (line, slow, local) if len(models) == 1 else (GREY,) * 3
    return [
        key("dynamic curve", color=line, lw=0.6, marker=style["marker"] if len(models) == 1 else "o"),
        key("S1\N{EN DASH}S2 segments", color=local, lw=1.3),
        key("transients", color=slow, markerfacecolor=slow, marker="o", ms=1.8, mew=0, ls="none"),
    ]


def shown_beats(beats: Table) -> Table:
    """Without the transient at the first BCL, which comes from rest and would dwarf the others."""
    start_up = (beats["role"] == "transient") & (beats["segment"] == 0) & (beats["segment"].max() > 0)
    return beats.select(~start_up & (beats["role"] != "other"))


def draw_slopes(axes: Axes, result: Result) -> list[Line2D]:
    """S_dyn (open marks) and S12 (filled) against the BCL, with the derivatives dotted. Returns their key."""
    _draw_column(axes, result, "s_dyn")
    _draw_column(axes, result, "s12", filled=True)
    frame_slopes(axes)
    return [key(S_DYN, marker="o", ls="none"), key(S_12, marker="o", ls="none", ms=2.2, markerfacecolor=GREY)]


def draw_time_constants(axes: Axes, result: Result) -> None:
    """The transients' time constant against the BCL, with that of the slow multiplier dotted."""
    _draw_column(axes, result, "tau", scale=1e-3)
    axes.set(xlabel="BCL (ms)", ylabel="time constant (s)")
    if not say_if_empty(axes, "no slow transient"):
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])


def _draw_column(axes: Axes, result: Result, column: str, scale: float = 1.0, filled: bool = False) -> None:
    for own, style in by_model(result["portrait"]):
        fill = {"markerfacecolor": style["color"], "ms": 2.2} if filled else {}
        axes.plot(own["bcl"], scale * own[column], **restyled(style, **fill, linestyle="none"))
        if "exact" in result.tables:
            exact = result["exact"].select(result["exact"]["model"] == own["model"][0])
            axes.plot(exact["bcl"], scale * exact[column], color=style["color"], ls=":", lw=0.8)
