"""The paper's open questions, from the tables of asymptotics.jobs.validate.open_questions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from asymptotics.drawing.axes import say_if_empty
from asymptotics.drawing.restitution import S_12, by_model, key, restyled
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import GREY, TWO_COLUMNS, letter_panels, model_style, new_figure


def outlook_figure(result: Result) -> Figure:
    figure = new_figure(TWO_COLUMNS, 2.7)
    pumping, alternans, bounds = panels = figure.subplots(1, 3)
    draw_pumping(pumping, result["pumping"])
    draw_multipliers(alternans, result["alternans"])
    if "di_bounds" in result.tables:
        draw_di_bounds(bounds, result["di_bounds"])
    say_if_empty(bounds, "no second beat")
    for axes, title in zip(panels, ("Nonlinear pumping", "Alternans", "The shortest DI"), strict=True):
        axes.set_title(title)
    letter_panels(panels)
    return figure


def draw_pumping(axes: Axes, table: Table) -> None:
    """Each model's time constant as marks, and its estimate as a line for each pump power."""
    for position, (own, style) in enumerate(by_model(table)):
        axes.plot(own["bcl"], own["tau"] / 1000, **restyled(style, linestyle="none", ms=3.5 - 1.3 * position))
    first = table.select(table["model"] == table["model"][0])
    for power in np.unique(first["pump_power"]):
        own = first.select(first["pump_power"] == power)
        bcl, seconds = own["bcl"], own["tau_estimate"] / 1000
        axes.plot(bcl, seconds, color=GREY, lw=0.7, zorder=0)
        end = bcl.max(), seconds[bcl.argmax()]
        axes.annotate(
            f"$p$ = {power:g}",
            end,
            (-2, -14 if power == first["pump_power"].max() else 5),
            textcoords="offset points",
            ha="right",
            fontsize=7,
        )
    axes.set(xlabel="BCL (ms)", ylabel="time constant (s)", ylim=(0, 1.45 * axes.get_ylim()[1]))
    axes.legend(handles=[*_marks(table), key("estimate", lw=0.7)], loc="upper left", borderaxespad=0)


def draw_multipliers(axes: Axes, table: Table) -> None:
    """The lowest multiplier as marks, and -S12 as lines."""
    for own, style in by_model(table):
        axes.plot(own["bcl"], own["multiplier"], **restyled(style, linestyle="none", ms=3))
        axes.plot(own["bcl"], -own["s12"], color=style["color"], lw=0.7)
    axes.axhline(-1, color=GREY, lw=0.4, zorder=0)
    axes.set(xlabel="BCL (ms)", ylabel="lowest multiplier")
    handles = [*_marks(table), key(f"\N{MINUS SIGN}{S_12}", lw=0.7)]
    axes.legend(handles=handles, loc="lower right", borderaxespad=0, borderpad=0, handlelength=1)


def draw_di_bounds(axes: Axes, table: Table) -> None:
    """The shortest DI that captures, against c. A model named "ode, ..." is a variant of the ODE."""
    for own, style in by_model(table):
        if (name := own["model"][0]).startswith("ode, "):
            label = name.replace("ode", "ODE").replace("delta", r"$\delta$")
            axes.plot(own["c"], own["di_min"], **model_style("ode", label=label, linestyle="--", marker=""))
        else:
            axes.plot(own["c"], own["di_min"], **restyled(style, ms=3, lw=0.7))
    axes.set(xlabel="concentration $c$", ylabel="shortest DI (ms)", ylim=(0, 1.6 * axes.get_ylim()[1]))
    axes.legend(loc="upper left", borderaxespad=0)


def _marks(table: Table) -> list[Line2D]:
    return [Line2D([], [], **restyled(style, linestyle="none")) for _, style in by_model(table)]
