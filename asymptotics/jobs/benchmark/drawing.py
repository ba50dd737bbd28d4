"""The work-precision diagram."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from asymptotics.drawing.axes import decades, legend_above, log_axis
from asymptotics.storage.results import Result
from ionic.display.style import GREY, ONE_COLUMN, model_style, new_figure


def figures(result: Result) -> dict[str, Figure]:
    costs, figure = result["costs"], new_figure(ONE_COLUMN, 2.8)
    axes = figure.subplots()
    for position, name in enumerate(dict.fromkeys(costs["model"].tolist())):
        own = costs.select((costs["model"] == name) & (costs["worst"] > 0))
        own = own.select(own["tolerance"].argsort())
        style = model_style(name, position, markersize=4.5, linestyle="none" if position else "-")
        style["marker"] = style["marker"].replace("x", "X")  # one that can be filled
        axes.loglog(own["worst"], own["cost"], **style | {"markerfacecolor": style["color"]})
        axes.loglog(own["worst"], own["cost_many"], **style | {"label": None, "linewidth": 0.6})
    axes.set(xlabel="largest error in APD (ms)", ylabel="cost of a beat (µs)")
    log_axis(axes, "y")
    if np.ptp(np.log10(axes.get_xlim())) > 2:
        decades(axes.xaxis, 6)
    else:
        log_axis(axes, "x")
    axes.set_title(f"BCL {result.settings['intervals'][0]:g} ms, one thread")
    key = [
        Line2D([], [], color=GREY, marker="o", linestyle="none", markerfacecolor=face, label=label)
        for face, label in ((GREY, "one cell"), ("none", "each of many"))
    ]
    legend_above(figure, [*axes.get_legend_handles_labels()[0], *key])
    return {"work-precision": figure}
