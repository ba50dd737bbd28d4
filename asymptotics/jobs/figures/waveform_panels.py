"""Panels of the figures beat, phase_plane and fold."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from asymptotics.drawing.axes import log_axis
from asymptotics.storage.results import Result
from asymptotics.theory.fold import OMEGA
from ionic.core.table import Table
from ionic.display.style import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, model_style

DELTA_COLORS = (VERMILION, ORANGE, BLUE, GREEN)
_PHASE_COLORS = (VERMILION, ORANGE, SKY, PURPLE, None)
_NULLCLINE_STYLES = (":", "-", "-.")
_LABELS = {"v": "voltage $v$", "h": "gate $h$", "c": "concentration $c$"}
_LONGEST_REST = 0.7  # of the beat's length
_INNER_TIMES, _INNER_X = (-4.0, 4.0), (-6.0, 5.5)


def by(table: Table, name: str) -> Iterator[tuple[float, Table]]:
    """The curves of a table that holds several, in their order."""
    for value in dict.fromkeys(table[name].tolist()):
        yield value, table.select(table[name] == value)


def delta_label(delta: float) -> str:
    return f"ODE, \N{GREEK SMALL LETTER DELTA} = {delta:g}"


def draw_variable(axes: Axes, result: Result, name: str) -> None:
    for model in ("ode", "limit"):
        axes.plot(result[model]["time"], result[model][name], **model_style(model, marker=""))
    phases = result["phases"]
    last = min(phases["end"][-1], (1 + _LONGEST_REST) * phases["start"][-1])
    axes.set(xlim=(-0.04 * last, last), xlabel="time (ms)", ylabel=_LABELS[name])
    spans = zip(phases["phase"], phases["start"], np.minimum(phases["end"], last), _PHASE_COLORS, strict=True)
    for number, (phase, start, end, color) in enumerate(spans, 1):
        if end > start:
            look = {"color": color, "alpha": 0.2, "lw": 0} if color else {"fill": False, "lw": 0}
            axes.axvspan(start, end, label=f"{number} {phase}", zorder=0, **look)
        if end > start and name == "v":
            x, side = (-0.005 * last, "right") if number == 1 else ((start + end) / 2, "center")
            axes.text(x, 0.97, str(number), ha=side, va="top", size=7, transform=axes.get_xaxis_transform())
    if name == "v":
        axes.set_ylim(top=1.22 * result["ode"]["v"].max())  # room for the numbers
    if name == "h":
        axes.set_ylim(bottom=0)


def draw_phase_plane(axes: Axes, result: Result) -> None:
    _draw_orbits(axes, result)
    h = result["orbits"]["h"]
    lowest = min(h.min(), result["nullclines"]["h"].min())
    axes.set(xlim=(-0.03, 1.03), ylim=(0.8 * lowest, 1.25 * h.max()))
    log_axis(axes, "y")
    top = h[result["orbits"]["delta"] == 0].max()
    axes.plot(0.5, top, ">", color=BLACK, ms=4)  # the way round
    _mark_levels(axes, result)


def draw_end_of_plateau(axes: Axes, result: Result) -> None:
    _draw_orbits(axes, result)
    h_min = result["levels"]["h_min"][0]
    depth = max(h_min - result["orbits"]["h"].min(), 0.01 * h_min)
    axes.set(xlim=(-0.03, 1.03), ylim=(h_min - 1.3 * depth, h_min + 2 * depth))
    _mark_levels(axes, result)


def _draw_orbits(axes: Axes, result: Result) -> None:
    for (delta, orbit), color in zip(by(result["orbits"], "delta"), DELTA_COLORS, strict=False):
        singular = {"color": BLACK, "ls": "--", "lw": 0.8, "label": "singular orbit"}
        axes.plot(
            orbit["v"], orbit["h"], **({"color": color, "label": delta_label(delta)} if delta else singular)
        )
    for (c, curve), style in zip(by(result["nullclines"], "c"), _NULLCLINE_STYLES, strict=False):
        axes.plot(
            curve["v"], curve["h"], color=GREY, ls=style, lw=0.8, zorder=1, label=f"nullcline, c = {c:.2g}"
        )
    axes.set(xlabel=_LABELS["v"], ylabel=_LABELS["h"])


def _mark_levels(axes: Axes, result: Result) -> None:
    low, high = axes.get_ylim()
    for name, side in (("sldn", "bottom"), ("min", "top")):
        if low < (level := result["levels"][f"h_{name}"][0]) < high:
            axes.axhline(level, color=GREY, lw=0.4, zorder=0)
            place = axes.get_yaxis_transform()
            axes.text(1.01, level, rf"$h_\mathrm{{{name}}}$", va=side, transform=place)


def draw_passages(axes: Axes, result: Result) -> None:
    _draw_passages(axes, result, "time", "v")
    axes.axvline(0, color=GREY, lw=0.4, zorder=0)
    last = result["passages"]["time"].max()
    axes.set(
        xlim=(-last, 1.05 * last),
        ylim=(0, None),
        xlabel=r"time since $h = h_\mathrm{min}$ (ms)",
        ylabel=_LABELS["v"],
    )


def draw_collapse(axes: Axes, result: Result) -> None:
    _draw_passages(axes, result, "inner_time", "inner_x")
    tent = result.settings["models"]["ode"]["shape"] == "tent"
    inner = result["inner"]
    label = "corner solution" if tent else "Airy solution"
    axes.plot(inner["inner_time"], inner["inner_x"], color=BLACK, ls="--", lw=0.9, label=label)
    axes.set(xlim=_INNER_TIMES, ylim=_INNER_X)
    if tent:
        axes.set(xlabel=r"$S = m\,t/\tau_\mathrm{out}$", ylabel=r"$X = (2v - 1)/\mu^3$")
    else:
        axes.set(xlabel=r"$Y = \rho\,t/(m\mu^2)$", ylabel=r"$X = (2v - 1)/\mu$", ylim=(_INNER_X[0], 3))
        axes.axvline(OMEGA, color=GREY, lw=0.4, zorder=0)
        axes.text(
            OMEGA, 0.95, " \N{GREEK CAPITAL LETTER OMEGA}", va="top", transform=axes.get_xaxis_transform()
        )


def _draw_passages(axes: Axes, result: Result, x: str, y: str) -> None:
    for (delta, own), color in zip(by(result["passages"], "delta"), DELTA_COLORS, strict=False):
        axes.plot(own[x], own[y], color=color, label=delta_label(delta))
