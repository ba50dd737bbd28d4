"""Panels of the figures restitution_functions, rate_change and cobweb."""

import itertools

import numpy as np
from matplotlib.axes import Axes

from asymptotics.drawing.axes import arrow, log_axis, note
from asymptotics.drawing.heat import BLANK
from asymptotics.jobs.compare.drawing import draw_beats, draw_errors
from asymptotics.jobs.figures.waveform_panels import DELTA_COLORS, by, delta_label
from asymptotics.jobs.ladders.drawing import FACTORS
from asymptotics.storage.results import Result
from asymptotics.theory.conversion import cell_to_map
from ionic.cell.parameters import Cell
from ionic.core.table import Table
from ionic.display.style import BLACK, BLUE, GREY, VERMILION

TURNS, EVERY = 4, 8  # the cobweb's first beats are drawn in full, and of the rest only one in so many


def draw_g(axes: Axes, result: Result) -> None:
    g = result["g"]
    _draw_approach(axes, g, "di", "g")
    axes.set(xlabel="DI (ms)", ylabel="$G$ (ms)")
    log_axis(axes, "x")
    axes.set_xlim(left=0.8 * g["di"][(g["delta"] > 0) & np.isfinite(g["g"])].min(initial=g["di"].max()))
    paper = cell_to_map(Cell(**result.settings["models"]["ode"]))
    if (left := axes.get_xlim()[0]) < 0.7 * (edge := paper.tau_open * np.log(paper.alpha)):
        axes.axvspan(left, edge, color=BLANK, lw=0, zorder=0)
        axes.text(0.02, 0.97, "$G$ does\nnot exist", size=7, va="top", transform=axes.transAxes)


def draw_phi(axes: Axes, result: Result) -> None:
    _draw_approach(axes, result["phi"], "c", "phi")
    axes.set(xlabel="concentration $c$", ylabel=r"$\Phi$ (ms)")


def _draw_approach(axes: Axes, table: Table, x: str, y: str) -> None:
    for (delta, own), color, marker in zip(by(table, "delta"), DELTA_COLORS, "os^.", strict=False):
        if delta:
            axes.plot(
                own[x], own[y], marker, color=color, mfc="none", label=delta_label(delta, FACTORS["joint"])
            )
        else:
            axes.plot(own[x], own[y], color=BLACK, lw=0.8, zorder=1, label="paper map")


def draw_rate_change(axes: Axes, result: Result) -> None:
    beats = result["beats"]
    draw_beats(axes, beats)
    _shade_faster(axes, beats)


def draw_rate_errors(axes: Axes, result: Result) -> None:
    draw_errors(axes, result["beats"], result["disagreements"], "free")
    _shade_faster(axes, result["beats"])


def _shade_faster(axes: Axes, beats: Table) -> None:
    slow, fast = beats["bcl"].max(), beats["bcl"].min()
    times = beats["stimulus"][beats["bcl"] == fast]
    label = f"BCL {fast:g} in place of {slow:g} ms"
    axes.axvspan(
        times[0] / 1000, (times[-1] + fast) / 1000, color=GREY, alpha=0.12, lw=0, zorder=0, label=label
    )


def draw_cobweb(axes: Axes, result: Result) -> None:
    path = result["path"]
    bcl, di, apd = path["bcl"][0], path["di"], path["apd"]
    # Up or down to the curve, which gives the APD; across to the line, which gives the next DI.
    corners = np.c_[di.repeat(2), np.r_[bcl - di[0], apd.repeat(2)[:-1]]][: 2 * TURNS]
    axes.plot(*corners.T, color=BLACK, lw=0.6)
    for start, end in itertools.pairwise(corners[:4]):
        arrow(axes, tuple(start), tuple(0.4 * start + 0.6 * end), BLACK)
    axes.plot(*corners[0], "o", color=BLACK, mfc="white", ms=4)
    note(axes, "start", tuple(corners[0]), 4, 2)
    shown = np.r_[:TURNS, EVERY : len(di) : EVERY, -1]
    axes.plot(
        di[shown], apd[shown], "o", color=BLACK, ms=2.5, label=f"beats 1 to {TURNS}, then every {EVERY}th"
    )
    margin = max(0.15 * np.ptp(np.r_[apd, bcl - di]), 1e-3 * bcl)
    ends = np.array([di.min() - margin, di.max() + margin])
    axes.plot(ends, bcl - ends, color=GREY, lw=0.8, zorder=1, label=f"APD + DI = {bcl:g} ms")
    looks = zip((VERMILION, BLUE), ("-", "--"), ("first", "last"), strict=True)
    for (c, curve), (color, style, when) in zip(by(result["curves"], "c"), looks, strict=False):
        label = rf"$G + \Phi$, {when} $c$ = {c:.3g}"
        axes.plot(curve["di"], curve["apd"], color=color, ls=style, zorder=1, label=label)
    if di[-1] - di[TURNS] > 2 * margin:
        first, last = (
            (di[n] + 0.4 * margin, apd[n] + 0.4 * margin) for n in (len(di) // 6, 2 * len(di) // 3)
        )
        arrow(axes, first, last, BLACK)
        note(axes, "slow drift,\nas $c$ builds up", tuple(np.mean([first, last], axis=0)), 3, 1)
    axes.set(
        xlim=ends,
        ylim=(apd.min() - margin, max(apd.max(), bcl - di[0]) + margin),
        xlabel="DI (ms)",
        ylabel="APD (ms)",
    )
