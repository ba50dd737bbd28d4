"""The corrected map's error on several cells, against its bound."""

import itertools

import numpy as np
from matplotlib.figure import Figure

from asymptotics.drawing.axes import log_axis
from asymptotics.storage.results import Result
from ionic.display.style import BLACK, GREY, PALETTE, TWO_COLUMNS, letter_panels, new_figure


def accuracy_figure(result: Result) -> Figure:
    accuracy = result["accuracy"]
    figure = new_figure(TWO_COLUMNS, 3.0)
    before, after = panels = figure.subplots(1, 2, sharex=True, sharey=True)
    looks = zip(itertools.cycle((*PALETTE, BLACK)), itertools.cycle("osD^vP*"))
    for name, (color, marker) in zip(dict.fromkeys(accuracy["cell"].tolist()), looks, strict=False):
        own = accuracy.select(accuracy["cell"] == name)
        style = {"color": color, "marker": marker, "mfc": "none", "lw": 0.7}
        before.plot(own["bcl"], np.abs(own["limit_error"]), **style)
        after.plot(own["bcl"], np.abs(own["error"]), label=name, **style)
    after.axhline(accuracy["bound"][0], color=GREY, ls="--", label="bound")
    for axes, title in zip(panels, ("Limit map", "Corrected map"), strict=True):
        axes.set_xlabel("BCL (ms)")
        axes.set_title(title)
    before.set_ylabel("|ODE \N{MINUS SIGN} map| (ms)")
    log_axis(before, "x")
    log_axis(before, "y")
    letter_panels(panels)
    figure.legend(loc="outside upper center", ncols=4)
    return figure
