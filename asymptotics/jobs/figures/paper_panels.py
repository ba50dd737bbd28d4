"""Panels of the counterparts of the paper's figures."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from asymptotics.jobs.portrait.drawing import draw_portrait, shown_beats
from asymptotics.storage.results import Result
from ionic.display.style import BLACK, BLUE, GREY, VERMILION

Drawing = Callable[[Axes, Result], None]
_MARGIN = 0.05


def labelled(drawing: Drawing, label: str = "simulated data") -> Drawing:
    """`drawing`, which also says so if its data are simulated."""

    def draw(axes: Axes, result: Result) -> None:
        drawing(axes, result)
        if "simulated" in result.settings:
            axes.set_title(label, loc="right", style="italic")

    return draw


def draw_one_portrait(axes: Axes, result: Result, model: str) -> None:
    """The portrait of "recording" or of "paper", on limits that hold both."""
    rows = result["portrait"]
    own = Result("portrait", {"portrait": rows.select(rows["model"] == model), model: result[model]}, {})
    axes.legend(handles=draw_portrait(axes, own), loc="lower right")
    both = [shown_beats(result[name]) for name in ("recording", "paper")]
    for column, set_limits in (("di", axes.set_xlim), ("apd", axes.set_ylim)):
        values = np.concatenate([beats[column][np.isfinite(beats["di"] + beats["apd"])] for beats in both])
        set_limits(values.min() - _MARGIN * np.ptp(values), values.max() + _MARGIN * np.ptp(values))


def draw_action_potentials(axes: Axes, result: Result) -> None:
    trace, beats = result["trace"], result["beats"]
    v_crit = result.settings["models"]["ode"]["v_crit"]
    onset, end, stimulus = beats["onset"], beats["onset"] + beats["apd"], beats["stimulus"]
    axes.plot(trace["time"], trace["v"], color=BLACK)
    axes.axhline(v_crit, color=GREY, lw=0.5, ls=":")
    axes.text(1.01, v_crit, r"$v_\mathrm{crit}$", va="center", transform=axes.get_yaxis_transform())
    for row, index in enumerate(("n", "n+1")):
        _span(axes, onset[row], end[row], v_crit, f"$A_{{{index}}}$", VERMILION)
        _span(axes, end[row], onset[row + 1], v_crit, f"$D_{{{index}}}$", BLUE)
    top = trace["v"].max()
    _span(axes, stimulus[0], stimulus[1], 1.07 * top, "$B$", BLACK)
    axes.plot(stimulus, np.full(beats.rows, -0.06 * top), "^", color=BLACK, label="stimulus")
    axes.set(xlabel="time (ms)", ylabel="voltage $v$", ylim=(-0.12 * top, 1.25 * top))
    axes.set_xlim(-0.08 * stimulus[1], 2.3 * stimulus[1])
    axes.legend(loc="upper right", borderaxespad=0, handletextpad=0)
    axes.set_title("simulated cell", loc="right", style="italic")


def _span(axes: Axes, start: float, end: float, height: float, label: str, color: str) -> None:
    arrow = {"arrowstyle": "<->", "color": color, "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (start, height), (end, height), arrowprops=arrow)
    axes.annotate(
        label,
        ((start + end) / 2, height),
        (0, 3),
        textcoords="offset points",
        ha="center",
        va="bottom",
        color=color,
    )
