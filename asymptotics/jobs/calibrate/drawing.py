"""A map's portrait, and the ODE's before and after calibration."""

import numpy as np
from matplotlib.figure import Figure

from asymptotics.storage.results import Result
from ionic.display.style import BLUE, GREY, TWO_COLUMNS, letter_panels, model_style, new_figure


def figures(result: Result) -> dict[str, Figure]:
    beats = result["beats"].select(np.lexsort((result["beats"]["s2"], result["beats"]["bcl"])))
    breaks = np.flatnonzero(np.diff(beats["bcl"])) + 1  # each BCL has its own line
    di, mapped, before, after = (
        np.insert(beats[name], breaks, np.nan) for name in ("di", "map", "before", "after")
    )
    figure = new_figure(TWO_COLUMNS, 2.7)
    portrait, errors, closer = figure.subplots(1, 3)
    old = model_style("ode", color=BLUE, marker="^", linestyle="none", label="ODE before")
    new = model_style("ode", linestyle="none", label="ODE after")
    portrait.plot(di, before, **old)
    portrait.plot(di, after, **new)
    portrait.plot(di, mapped, **model_style("paper", marker="none", linestyle="-"))
    portrait.set(ylabel="APD (ms)", title="Steady and S2 beats")
    for axes, apd, style, title in (
        (errors, before, old, f"Before: {result.settings['rms_before']:.3g} ms RMS"),
        (closer, after, new, f"After: {result.settings['rms']:.3g} ms RMS"),
    ):
        axes.axhline(0, color=GREY, linewidth=0.6)
        axes.plot(di, apd - mapped, **style | {"label": None, "linestyle": "-", "linewidth": 0.6})
        axes.set(ylabel="ODE $-$ map (ms)", title=title)
    for axes in figure.axes:
        axes.set_xlabel("the map's DI (ms)")
    letter_panels(figure.axes)
    figure.legend(loc="outside upper center", ncols=3)
    return {"portrait": figure}
