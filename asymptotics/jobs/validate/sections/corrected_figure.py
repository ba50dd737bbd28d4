"""The corrected map's error on several cells, against its bound."""

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from asymptotics.drawing.axes import legend_above, log_axis
from asymptotics.drawing.heat import shade_below
from asymptotics.drawing.restitution import key
from asymptotics.storage.results import Result
from ionic.display.style import BLACK, GREY, ONE_COLUMN, PALETTE, new_figure, plain


def accuracy_figure(result: Result) -> Figure:
    accuracy = result["accuracy"]
    figure = new_figure(ONE_COLUMN, 3.1)
    axes = figure.subplots()
    looks = zip(itertools.cycle((*PALETTE, BLACK)), itertools.cycle("osD^vP*"))
    for name, (color, marker) in zip(dict.fromkeys(accuracy["cell"].tolist()), looks, strict=False):
        own = accuracy.select(accuracy["cell"] == name)
        style: dict[str, Any] = {"color": color, "marker": marker, "lw": 0.7, "ms": 3, "mew": 0.6}
        axes.plot(own["bcl"], np.abs(own["limit_error"]), mfc="none", ls="--", **style)
        axes.plot(own["bcl"], np.abs(own["error"]), label=plain(name), **style)
    axes.set(xlabel="BCL (ms)", ylabel="error in the steady APD (ms)")
    log_axis(axes, "x")
    log_axis(axes, "y")
    cells = axes.get_legend_handles_labels()[0]
    maps = [
        key("limit map", marker="o", ls="--", lw=0.7),
        key("corrected map", marker="o", markerfacecolor=GREY, lw=0.7),
    ]
    trusted = shade_below(axes, accuracy["bound"][0], f"within {accuracy['bound'][0]:g} ms")
    legend_above(figure, [*cells, *maps, *trusted])
    return figure
