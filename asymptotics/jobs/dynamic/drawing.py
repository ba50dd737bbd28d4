"""Dynamic restitution curves and their slopes, with the models overlaid."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asymptotics.drawing.axes import legend_above, say_if_empty
from asymptotics.drawing.restitution import (
    S_12,
    S_DYN,
    by_bcl,
    by_model,
    draw_orbit,
    frame_slopes,
    key,
    model_key,
    restyled,
)
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import TWO_COLUMNS, letter_panels, new_figure

_MOST_MARKS = 15


def figures(result: Result) -> dict[str, Figure]:
    table = result["dynamic"]
    figure = new_figure(TWO_COLUMNS, 2.6)
    against_di, against_bcl, slopes = panels = figure.subplots(1, 3)
    draw_dynamic(against_di, table, "di")
    draw_dynamic(against_bcl, table, "bcl")
    draw_slopes(slopes, table)
    for axes, title in zip(panels, ("Dynamic restitution", "Rate dependence", "Slopes"), strict=True):
        axes.set_title(title)
    letter_panels(panels)
    slopes.legend(handles=[key(S_DYN), key(S_12, ls="--")])
    unstable = (
        [key("unstable 1:1 orbit", ls=":")] if (~table["stable"] & (table["status"] == "ok")).any() else []
    )
    legend_above(figure, model_key(table) + unstable)
    return {"dynamic": figure}


def draw_dynamic(axes: Axes, table: Table, against: str = "di") -> None:
    """The steady APD of a table `dynamic` against "di" or "bcl", dotted where it is unstable."""
    for own, style in by_model(by_bcl(table), table):
        draw_orbit(axes, own[against], own["apd"], own["stable"], style["color"])
        axes.plot(own[against], own["apd"], **restyled(style, **_marks(own), linestyle="none"))
    axes.set(xlabel=f"{against.upper()} (ms)", ylabel="steady APD (ms)")
    say_if_empty(axes, "no 1:1 orbit")


def draw_slopes(axes: Axes, table: Table) -> None:
    """S_dyn (solid) and S12 (dashed) of a table `dynamic`, against the BCL."""
    for own, style in by_model(by_bcl(table), table):
        axes.plot(own["bcl"], own["s_dyn"], **restyled(style, **_marks(own), lw=0.8))
        axes.plot(own["bcl"], own["s12"], color=style["color"], ls="--", lw=0.8, marker="_" * (own.rows == 1))
    frame_slopes(axes)


def _marks(own: Table) -> dict[str, float]:
    return {"markevery": -(-own.rows // _MOST_MARKS), "ms": 2.8, "mew": 0.6}
