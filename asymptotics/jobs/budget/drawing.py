"""The steady APD of each model, and the parts of ODE - paper, against BCL."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asymptotics.drawing.axes import log_axis, say_if_empty
from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import (
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    TWO_COLUMNS,
    letter_panels,
    model_style,
    new_figure,
)

_MAPS = ("paper", "limit", "corrected")
_PARTS = {"fast": (SKY, "-"), "gate": (ORANGE, "-."), "drift": (PURPLE, ":"), "mismatch": (GREY, "-")}
_NO_ORBIT = "no 1:1 orbit"


def figures(result: Result) -> dict[str, Figure]:
    return {"budget": budget_figure(result)}


def budget_figure(result: Result) -> Figure:
    figure = new_figure(TWO_COLUMNS, 2.7)
    panels = figure.subplots(1, 3)
    drawings = {"Steady beat": draw_steady_apd, "Why they differ": draw_budget, "Distance": draw_distances}
    for axes, (title, drawing) in zip(panels, drawings.items(), strict=True):
        drawing(axes, result["budget"])
        axes.set_title(title)
    letter_panels(panels)
    lines = {line.get_label(): line for axes in panels[:2] for line in axes.get_legend_handles_labels()[0]}
    figure.legend(
        handles=list(lines.values()),
        loc="outside upper center",
        ncols=len(lines),
        columnspacing=1.2,
        handlelength=1.8,
        handletextpad=0.5,
    )
    return figure


def draw_steady_apd(axes: Axes, budget: Table) -> None:
    """Each model's steady APD, from the table of `error_budget`."""
    for name in ("ode", *_MAPS):
        axes.plot(*_curve(budget, budget[name]), **model_style(name, marker=_marker(budget)))
    _frame(axes, "APD (ms)")


def draw_budget(axes: Axes, budget: Table) -> None:
    """ODE - paper and its parts, from the table of `error_budget`."""
    for name, (color, linestyle) in _PARTS.items():
        if name != "mismatch" or np.nan_to_num(budget[name]).any():
            axes.plot(
                *_curve(budget, budget[name]), color=color, ls=linestyle, marker=_marker(budget), label=name
            )
    axes.plot(
        *_curve(budget, budget["total"]), color="#444444", ls=(0, (5, 1)), marker=_marker(budget), label="sum"
    )
    _frame(axes, "part of ODE \N{MINUS SIGN} paper (ms)")
    axes.axhline(0, color=GREY, lw=0.4, zorder=0)


def draw_distances(axes: Axes, budget: Table) -> None:
    """|ODE - map| for each map, from the table of `error_budget`."""
    for name in _MAPS:
        distance = np.abs(budget["ode"] - budget[name])
        axes.plot(*_curve(budget, distance), **model_style(name, marker=_marker(budget)))
    if _frame(axes, "|ODE \N{MINUS SIGN} map| (ms)"):
        log_axis(axes, "y")


def _curve(budget: Table, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.argsort(budget["bcl"])
    return budget["bcl"][order], values[order]


def _marker(budget: Table) -> str:
    return "o" if budget.rows < 10 else ""


def _frame(axes: Axes, label: str) -> bool:
    axes.set(xlabel="BCL (ms)", ylabel=label)
    if drawn := not say_if_empty(axes, _NO_ORBIT):
        log_axis(axes, "x")
    return drawn
