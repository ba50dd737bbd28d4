"""The beats that the four models settle into, in each regime of a validation."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asymptotics.storage.results import Result
from ionic.core.table import Table
from ionic.display.style import TWO_COLUMNS, letter_panels, model_style, new_figure

_STIMULI = np.arange(1, 7)


def regimes_figure(result: Result) -> Figure:
    regimes, cycles = result["regimes"], result["regime_cycles"]
    names = list(dict.fromkeys(regimes["regime"].tolist()))
    figure = new_figure(TWO_COLUMNS, 4.6)
    panels = figure.subplots(2, 3).ravel()
    for axes, name in zip(panels, names, strict=True):
        _draw_regime(axes, *(table.select(table["regime"] == name) for table in (regimes, cycles)))
    letter_panels(panels)
    return figure


def _draw_regime(axes: Axes, regime: Table, cycles: Table) -> None:
    for name, rhythm in zip(regime["model"].tolist(), regime["rhythm"].tolist(), strict=True):
        apd = np.resize(cycles["apd"][cycles["model"] == name], len(_STIMULI))
        style = model_style(name, lw=0.6, ms=5 if name == "ode" else 3.5)
        style["label"] = f"{style['label'].removesuffix(' map')} {rhythm}"
        axes.plot(_STIMULI, apd, **style)
    low, high = axes.get_ylim()
    axes.set(xlabel="stimulus", ylabel="APD (ms)", xticks=_STIMULI, xlim=(0.6, len(_STIMULI) + 0.4))
    axes.set_ylim(low, high + 0.35 * (high - low))
    axes.set_title(f"{regime['regime'][0]}\n      BCL {regime['bcl'][0]:g} ms")
    axes.legend(loc="upper center", ncols=2, fontsize=6, columnspacing=0.8, handlelength=1.6, borderaxespad=0)
