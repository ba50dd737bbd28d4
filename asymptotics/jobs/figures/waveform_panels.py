"""Panels of the figures beat, phase_plane and fold."""

import textwrap
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from asymptotics.drawing.axes import arrow, log_axis, note
from asymptotics.drawing.symbols import symbol
from asymptotics.storage.results import Result
from asymptotics.theory.conversion import h_sldn
from asymptotics.theory.fold import OMEGA
from ionic.cell.parameters import Cell
from ionic.core.table import Table
from ionic.display.runs import CELL_STATES
from ionic.display.style import BLACK, BLUE, GREEN, GREY, ORANGE, VERMILION, model_style

DELTA_COLORS = (VERMILION, ORANGE, BLUE, GREEN)
_PHASE_COLORS = ("white", "#FBEBCC", "#E4F1F9", "#F3DDE9", "white")
_LONGEST_REST, _LEAD = 0.5, 0.06  # of the beat's length
_INNER_TIMES, _INNER_X = (-4.0, 4.0), (-6.0, 5.5)


def by(table: Table, name: str) -> Iterator[tuple[float, Table]]:
    """The curves of a table that holds several, in their order."""
    for value in dict.fromkeys(table[name].tolist()):
        yield value, table.select(table[name] == value)


def delta_label(delta: float, factor: str = r"$\delta$") -> str:
    return f"ODE, {factor} = {delta:g}"


def draw_variable(axes: Axes, result: Result, name: str) -> None:
    ode, phases = result["ode"], result["phases"]
    for model in ("ode", "limit"):
        axes.plot(result[model]["time"], result[model][name], **model_style(model, marker=""))
    last = min(phases["end"][-1], (1 + _LONGEST_REST) * phases["start"][-1])
    lead = np.linspace(-_LEAD * last, 0, 20)  # the end of the cycle before
    axes.plot(lead, np.interp(lead, ode["time"], ode[name], period=phases["end"][-1]), color=BLACK)
    axes.set(xlim=(lead[0], last), xlabel="time since the stimulus (ms)", ylabel=CELL_STATES[name])
    edges = np.minimum(np.r_[phases["start"], phases["end"][-1]], last)
    for start, end, color in zip(edges, edges[1:], _PHASE_COLORS, strict=False):
        axes.axvspan(start, end, color=color, lw=0, zorder=0)
    cell = Cell(**result.settings["models"]["ode"])
    if name == "v":
        axes.set_ylim(top=1.42 * ode["v"].max())  # room for the names
        axes.set_yticks([0, 0.5, 1])
        _name_phases(axes, phases["phase"].tolist(), edges)
        _mark_levels(axes, v_sldn=cell.v_sldn, v_crit=cell.v_crit)
        _draw_upstroke(axes, result)
        _mark_delay(axes, result["limit"]["time"][result["limit"]["v"] > 0][-1], edges[-2], cell.v_crit)
    if name == "h":
        log_axis(axes, "y")
        _mark_levels(axes, h_sldn=h_sldn(cell), h_min=result["limit"]["h"].min())


def _name_phases(axes: Axes, names: list[str], edges: np.ndarray) -> None:
    """By number, and by name too where a phase has room for it."""
    inches = (
        np.diff(edges)
        / np.ptp(axes.get_xlim())
        * axes.get_position().width
        * axes.figure.figure.get_figwidth()
    )
    for number, (name, start, end, room) in enumerate(zip(names, edges, edges[1:], inches, strict=False), 1):
        words = (
            name
            if room > 0.65
            else textwrap.fill(name, 8)
            if room > 0.4
            else name.split()[0] * int(room > 0.2)
        )
        x, side = (-0.004 * edges[-1], "right") if number == 1 else ((start + end) / 2, "center")
        if end > start:
            text = f"{number} {words}" if room > 0.65 else f"{number}\n{words}"
            axes.text(
                x,
                0.98,
                text,
                ha=side,
                va="top",
                size=6.5,
                linespacing=1,
                transform=axes.get_xaxis_transform(),
            )


def _draw_upstroke(axes: Axes, result: Result) -> None:
    """An inset under the plateau, where nothing else is."""
    ode, (peak, _, leaves, *_) = result["ode"], result["phases"]["end"]
    inset = axes.inset_axes((0.38 * leaves, 0.27, 0.3 * leaves, 0.3), transform=axes.transData)
    for model in ("ode", "limit"):
        inset.plot(result[model]["time"], result[model]["v"], **model_style(model, marker="", lw=0.9))
    inset.set(xlim=(-0.1 * peak, 1.3 * peak), ylim=(0, 1.1 * ode["v"].max()), yticks=[0, 1], facecolor="none")
    inset.set_xticks([0, peak], ["0", f"{peak:.2g} ms"])
    inset.tick_params(labelsize=6.5, length=2, pad=1)
    inset.set_title("1 upstroke", size=6.5, pad=2)


def _mark_delay(axes: Axes, limit: float, ode: float, v_crit: float) -> None:
    arrow(axes, (limit, v_crit), (ode, v_crit), VERMILION, "<|-|>")
    text = f"the ODE ends\n{abs(ode - limit):.3g} ms {'later' if ode > limit else 'earlier'}"
    note(axes, text, (max(ode, limit), v_crit), 3, 3, color=VERMILION)


def _mark_levels(axes: Axes, **levels: float) -> None:
    low, high = axes.get_ylim()
    for name, level in levels.items():
        if low < level < high:
            axes.axhline(level, color=GREY, lw=0.5, ls=":", zorder=1)
            axes.text(1.01, level, symbol(name), va="center", transform=axes.get_yaxis_transform())


def draw_phase_plane(axes: Axes, result: Result) -> None:
    _draw_orbits(axes, result, result["nullclines"])
    orbits, levels = result["orbits"], result["levels"]
    lowest = min(orbits["h"].min(), result["nullclines"]["h"].min())
    axes.set(xlim=(-0.08, 1.08), ylim=(0.75 * lowest, 1.4 * orbits["h"].max()))
    log_axis(axes, "y")
    _mark_levels(axes, h_sldn=levels["h_sldn"][0], h_min=levels["h_min"][0])
    for c, curve in by(result["nullclines"], "c"):
        if c != levels["c"][0]:
            note(axes, f"$c$ = {c:.2g}", (0.5, curve["h"].min()), 0, 2 if c else -2, color="#555555")
    v_sldn = result.settings["models"]["ode"]["v_sldn"]
    axes.plot([v_sldn] * 2, [axes.get_ylim()[0], levels["h_sldn"][0]], color=GREY, lw=0.5, ls=":", zorder=1)
    note(axes, symbol("v_sldn"), (v_sldn, axes.get_ylim()[0]), 2, 2, size=8)
    _mark_way_round(axes, orbits.select(orbits["delta"] == 0), levels["h_sldn"][0], levels["h_min"][0])


def _mark_way_round(axes: Axes, singular: Table, h_sldn: float, h_min: float) -> None:
    """An arrow on each phase of the singular orbit, with its name."""
    top, plateau = singular["h"].max(), singular.select(singular["v"] > 0.5)

    def closing(h: float) -> tuple[float, float]:
        return float(np.interp(-h, -plateau["h"], plateau["v"])), h

    fast, slow, rest = np.sqrt([top * h_sldn, min(top, h_sldn) * h_min, top * h_min])
    marks: list[Any] = [
        ("1 upstroke", (0.45, top), (0.55, top), 0, 4),
        *([("2 fast\nclosing", closing(1.05 * fast), closing(fast), -7, 0)] if top > h_sldn else []),
        ("3 slow\nclosing", closing(1.03 * slow), closing(slow), 8, 0),
        ("4 drop", (0.25, h_min), (0.15, h_min), -1, -9),
        ("5 rest", (0, 1.3 * rest), (0, 1.4 * rest), 13, 0),
    ]
    for name, start, end, dx, dy in marks:
        head = {
            "arrowstyle": "-|>",
            "color": BLACK,
            "lw": 0,
            "shrinkA": 0,
            "shrinkB": 0,
            "mutation_scale": 13,
        }
        axes.annotate("", end, start, arrowprops=head)
        note(axes, name, end, dx, dy, bbox={"facecolor": "white", "lw": 0, "pad": 0.3})


def draw_end_of_plateau(axes: Axes, result: Result) -> None:
    nullclines, levels = result["nullclines"], result["levels"]
    _draw_orbits(axes, result, nullclines.select(nullclines["c"] == levels["c"][0]))
    h_min = levels["h_min"][0]
    depth = max(h_min - result["orbits"]["h"].min(), 0.01 * h_min)
    axes.set(xlim=(-0.03, 1.03), ylim=(h_min - 1.3 * depth, h_min + 2 * depth))
    _mark_levels(axes, h_sldn=levels["h_sldn"][0], h_min=h_min)


def _draw_orbits(axes: Axes, result: Result, nullclines: Table) -> None:
    for (delta, orbit), color in zip(by(result["orbits"], "delta"), DELTA_COLORS, strict=False):
        singular = {"color": BLACK, "ls": "--", "lw": 0.8, "label": r"limit, $\delta \to 0$"}
        axes.plot(
            orbit["v"], orbit["h"], **({"color": color, "label": delta_label(delta)} if delta else singular)
        )
    for c, curve in by(nullclines, "c"):
        own = c == result["levels"]["c"][0]
        label = f"nullcline of $v$, $c$ = {c:.2g}" if own else None
        axes.plot(curve["v"], curve["h"], color=GREY, lw=1 if own else 0.4, zorder=1, label=label)
    axes.set(xlabel=CELL_STATES["v"], ylabel=CELL_STATES["h"])


def draw_passages(axes: Axes, result: Result) -> None:
    _draw_passages(axes, result, "time", "v")
    axes.axvline(0, color=GREY, lw=0.4, zorder=0)
    passages = result["passages"]
    last = passages["time"][passages["v"] > 0.02].max()
    note(axes, r"$h = h_\mathrm{min}$", (0, 0), -3, 3)
    axes.set(
        xlim=(-last, 1.05 * last),
        ylim=(-0.02, 1.15 * passages["v"][passages["time"] > -last].max()),
        xlabel=r"time since $h = h_\mathrm{min}$ (ms)",
        ylabel=CELL_STATES["v"],
    )


def draw_collapse(axes: Axes, result: Result) -> None:
    _draw_passages(axes, result, "inner_time", "inner_x")
    tent = result.settings["models"]["ode"]["shape"] == "tent"
    inner = result["inner"]
    label = "corner solution" if tent else "Airy solution"
    axes.plot(inner["inner_time"], inner["inner_x"], color=BLACK, ls="--", lw=0.9, label=label)
    axes.set(xlim=_INNER_TIMES, ylim=_INNER_X)
    if tent:
        axes.set(
            xlabel=r"inner time $S = m\,t/\tau_\mathrm{out}$", ylabel=r"inner voltage $X = (2v - 1)/\mu^3$"
        )
    else:
        axes.set(
            xlabel=r"inner time $Y = \rho\,t/(m\mu^2)$",
            ylabel=r"inner voltage $X = (2v - 1)/\mu$",
            ylim=(_INNER_X[0], 3),
        )
        axes.axvline(OMEGA, color=GREY, lw=0.4, zorder=0)
        axes.text(
            OMEGA, 0.95, rf" $\Omega$ = {OMEGA:.3f}", size=7, va="top", transform=axes.get_xaxis_transform()
        )


def _draw_passages(axes: Axes, result: Result, x: str, y: str) -> None:
    for (delta, own), color in zip(by(result["passages"], "delta"), DELTA_COLORS, strict=False):
        axes.plot(own[x], own[y], color=color, label=delta_label(delta))
