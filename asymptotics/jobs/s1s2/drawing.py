"""Global S1-S2 curves beside the dynamic curve, and local slopes, with the models overlaid."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from asymptotics.drawing.axes import legend_above, say_if_empty
from asymptotics.drawing.restitution import (
    S_12,
    by_bcl,
    by_model,
    key,
    label_restitution,
    model_key,
    restyled,
)
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import ONE_COLUMN, TWO_COLUMNS, letter_panels, new_figure

_MOST_LABELS = 8


def figures(result: Result) -> dict[str, Figure]:
    if len(np.unique(result["slopes"]["bcl"])) == 1:
        return {"s1s2": _at_one_s1(result)}
    figure = new_figure(TWO_COLUMNS, 3.6)
    panels = figure.subplot_mosaic("ab;ac", width_ratios=[2, 1])
    draw_curves(panels["a"], result["curves"], result["slopes"], result["dynamic"])
    panels["a"].set_title("S1\N{EN DASH}S2 restitution")
    panels["a"].legend(handles=curves_key(), loc="lower right")
    for axes, column, label, title in (
        (panels["b"], "s12", S_12, "Local slope"),
        (panels["c"], "di_min", "shortest DI (ms)", "Refractory limit"),
    ):
        for own, style in by_model(by_bcl(result["slopes"]), result["slopes"]):
            axes.plot(own["bcl"], own[column], **restyled(style, lw=0.8))
        axes.set(xlabel="S1 (ms)", ylabel=label)
        axes.set_title(title)
        say_if_empty(axes, "no value")
    letter_panels(panels.values())
    legend_above(figure, model_key(result["slopes"]))
    return {"s1s2": figure}


def _at_one_s1(result: Result) -> Figure:
    """One slope and one shortest DI for each model are better read than drawn."""
    figure = new_figure(ONE_COLUMN, 2.7)
    axes = figure.subplots()
    draw_curves(axes, result["curves"], result["slopes"], result["dynamic"])
    axes.legend(handles=curves_key(), loc="lower right")
    models = []
    for own, style in by_model(result["slopes"]):
        found = f": {S_12} = {own['s12'][0]:.3g}, shortest DI {own['di_min'][0]:.3g} ms"
        known = np.isfinite(own["s12"][0] + own["di_min"][0])
        models.append(Line2D([], [], **restyled(style, label=style["label"] + (found if known else ""))))
    legend_above(figure, models)
    return figure


def draw_curves(axes: Axes, curves: Table, slopes: Table, dynamic: Table) -> None:
    """The tables of `s1s2`: a curve for each S1, marked at its steady beat, and the dynamic curve dashed."""
    parts = zip(*(by_model(table, slopes) for table in (curves, slopes, dynamic)), strict=True)
    for position, ((own, style), (steady, _), (beside, _)) in enumerate(parts):
        axes.plot(beside["di"], beside["apd"], color=style["color"], ls="--", lw=0.6)
        axes.plot(steady["di"], steady["apd"], **restyled(style, linestyle="none", ms=4.5))
        s1 = np.unique(own["bcl"])
        for bcl in s1:
            curve = own.select(own["bcl"] == bcl)
            curve = curve.select(np.argsort(curve["s2"]))
            axes.plot(curve["di"], curve["apd"], ".-", color=style["color"], lw=0.9, ms=1.8)
            if position == 0 and len(s1) <= _MOST_LABELS:
                end = curve["di"][-1], curve["apd"][-1]
                axes.annotate(
                    f"S1 = {bcl:g} ms", end, (0, 3), textcoords="offset points", ha="right", fontsize=6.5
                )
    label_restitution(axes)


def curves_key() -> list[Line2D]:
    return [
        key("S1\N{EN DASH}S2 curve", marker=".", ms=1.8, lw=0.9),
        key("S2 = S1", marker="o", ls="none", ms=4.5),
        key("dynamic curve", ls="--", lw=0.6),
    ]
