"""A fit: the paper's four steps, the joint refinement, and how unique it is.

Each `draw_...` function fills the axes that it is given, from a stored result of `fit`.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from asymptotics.drawing.symbols import equation
from asymptotics.storage.results import Result
from ionic.display.style import (
    BLACK,
    BLUE,
    GREY,
    ONE_COLUMN,
    TWO_COLUMNS,
    VERMILION,
    letter_panels,
    new_figure,
)

_DATA: dict[str, Any] = {
    "marker": "s",
    "color": BLACK,
    "markerfacecolor": "none",
    "linestyle": "none",
    "label": "data",
}
_DOTS: dict[str, Any] = {
    "marker": ".",
    "markersize": 2.5,
    "markeredgewidth": 0,
    "linestyle": "none",
    "rasterized": True,
}
_FEW = 200  # beats, each of which can have a marker of its own


def figures(result: Result) -> dict[str, Figure]:
    """An overview, then each of its panels alone."""
    panels = {
        "s12": (draw_s12, "Step 1: S1-S2 slope"),
        "s_dyn": (draw_s_dyn, "Step 2: dynamic slope"),
        "a_max": (draw_a_max, "Step 3: steady beats"),
        "tau_pump": (draw_tau_pump, "Step 4: transients"),
        "beats": (draw_beats, f"The fitted map ({result.settings['method']})"),
        "residuals": (draw_residuals, f"Residuals: {result.settings['rms']:.3f} ms RMS"),
        "tau_open": (draw_tau_open, r"Step 1 against $\tau_\mathrm{open}$"),
        "profile": (draw_profile, r"The joint fit against $\tau_\mathrm{open}$"),
        "ranking": (draw_ranking, r"The maps, with $\Delta$AIC"),
    }
    drawn = {"overview": new_figure(TWO_COLUMNS, 6.6)}
    for cell, (name, (draw, title)) in zip(
        drawn["overview"].subplots(3, 3).flat, panels.items(), strict=True
    ):
        drawn[name] = new_figure(ONE_COLUMN)
        for axes in (cell, drawn[name].subplots()):
            draw(axes, result)
            axes.set_title(title)
    letter_panels(drawn["overview"].axes)
    return drawn


def draw_s12(axes: Axes, result: Result) -> None:
    """Step 1: G' through the measured S12."""
    points, curve = result["s12"], result["s12_curve"]
    if _has(axes, points["s12"], "no S1-S2 slopes"):
        axes.plot(points["di"], points["s12"], **_DATA)
        _add_curve(axes, curve["di"], curve["s12"], _fitted("$G'$", result, "tau_fclose", "alpha"))
        axes.set(xlabel="DI (ms)", ylabel="$S_{12}$")


def draw_s_dyn(axes: Axes, result: Result) -> None:
    """Step 2: the part of the dynamic slope that memory must account for."""
    points, curve = result["steady"], result["steady_curve"]
    if _has(axes, points["excess"], "needs step 1, and steady\nbeats at several BCLs"):
        axes.plot(points["bcl"], points["excess"], **_DATA)
        _add_curve(axes, curve["bcl"], curve["excess"], _fitted("fit", result, "tau_sclose", "beta"))
        axes.set(xlabel="BCL (ms)", ylabel=r"$(S_\mathrm{dyn} - S_{12})/(S_\mathrm{dyn} + 1)$")


def draw_a_max(axes: Axes, result: Result) -> None:
    """Step 3: the dynamic restitution curve."""
    points, curve = result["steady"], result["steady_curve"]
    if _has(axes, points["apd"], "no steady beats"):
        axes.plot(points["di"], points["apd"], **_DATA)
        _add_curve(axes, curve["di"], curve["apd"], _fitted("fit", result, "a_max"))
        axes.set(xlabel="steady DI (ms)", ylabel="steady APD (ms)")


def draw_tau_pump(axes: Axes, result: Result) -> None:
    """Step 4: each transient, with an exponential of the median time constant."""
    beats = result["transients"]
    if _has(axes, beats["apd"], "no transients"):
        parameters = result["parameters"]
        tau = parameters["steps"][parameters["name"] == "tau_pump"][0]
        seconds, breaks = beats["time"] / 1000, np.flatnonzero(np.diff(beats["time"]) < 0) + 1
        axes.plot(seconds, beats["apd"], color=BLACK, label="data", **_DOTS)
        x, y = (np.insert(values, breaks, np.nan) for values in (seconds, beats["fitted"]))
        axes.plot(x, y, color=VERMILION, linewidth=0.6, label=rf"$\tau$ = {tau / 1000:.3g} s")
        axes.set(xlabel="time since the step in BCL (s)", ylabel="APD (ms)")
        axes.margins(y=0.15)
        axes.legend(loc="upper right", ncols=2, columnspacing=0.8, borderaxespad=0, markerscale=2)


def draw_beats(axes: Axes, result: Result) -> None:
    """Every beat, and the APD that the fitted map gives it."""
    beats = result["beats"]
    fitted, aside = beats.select(beats["use"] == "fitted"), np.isin(beats["use"], ("block", "alternans"))
    crowded: dict[str, Any] = (
        {} if beats.rows < _FEW else {"color": GREY, "markersize": 2.5, "rasterized": True}
    )
    axes.plot(fitted["di"], fitted["apd"], **_DATA | crowded)
    axes.plot(
        fitted["di"], fitted["fitted"], ".", color=VERMILION, mew=0, label="map", rasterized=bool(crowded)
    )
    if aside.any():
        axes.plot(beats["di"][aside], beats["apd"][aside], "x", color=BLUE, ms=2.5, label="outside 1:1")
    axes.set(xlabel="DI (ms)", ylabel="APD (ms)")
    axes.legend(loc="best" if aside.any() else "lower right")


def draw_residuals(axes: Axes, result: Result) -> None:
    beats = result["beats"]
    axes.axhline(0, color=GREY, linewidth=0.6)
    size: dict[str, Any] = {"markersize": 5} if beats.rows < _FEW else {}
    axes.plot(beats["di"], beats["apd"] - beats["fitted"], color=BLACK, **_DOTS | size)
    axes.set(xlabel="DI (ms)", ylabel="data $-$ map (ms)")


def draw_tau_open(axes: Axes, result: Result) -> None:
    """The residual of step 1 with tau_fclose and alpha refitted at each tau_open."""
    if _against_tau_open(axes, result, "s12_rms", "RMS residual in $S_{12}$", "no S1-S2 slopes"):
        used = result["parameters"]["steps"][result["parameters"]["name"] == "tau_open"][0]
        axes.axvline(used, color=VERMILION, lw=0.8, ls="--", label=f"used: {equation('tau_open', used, 3)}")
        axes.set_ylim(0, 1.2 * axes.get_ylim()[1])
        axes.legend(loc="upper right", frameon=True, edgecolor="none", framealpha=1, borderaxespad=0)


def draw_profile(axes: Axes, result: Result) -> None:
    """The residual of the joint fit with all else refitted at each tau_open, and its interval."""
    if _against_tau_open(axes, result, "rms", "RMS residual in APD (ms)", r"$\tau_\mathrm{open}$ was held"):
        own = result["parameters"].select(result["parameters"]["name"] == "tau_open")
        low, high = np.clip([own["low"][0], own["high"][0]], *axes.get_xlim())
        axes.set_autoscalex_on(False)
        if low < high:
            axes.axvspan(low, high, 0, 0.88, color=BLUE, alpha=0.2, linewidth=0, label="95 % interval")
            axes.margins(y=0.15)
            axes.legend(loc="upper right", borderaxespad=0)


def draw_ranking(axes: Axes, result: Result) -> None:
    ranking = result.tables.get("ranking")
    if _has(axes, ranking["rms"] if ranking else np.empty(0), "needs the joint fit") and ranking:
        names = [name.replace("-", "-\n") for name in ranking["model"]]
        bars = axes.barh(names, ranking["rms"], color=np.where(ranking["model"] == "paper", VERMILION, GREY))
        axes.bar_label(
            bars, [f"+{aic:,.0f}" if aic else "best" for aic in ranking["delta_aic"]], padding=2, size=7
        )
        axes.invert_yaxis()
        axes.margins(x=0.4)
        axes.set_xlabel("RMS residual (ms)")


def _against_tau_open(axes: Axes, result: Result, column: str, label: str, lack: str) -> bool:
    scan = result["tau_open"]
    if not _has(axes, scan[column], lack):
        return False
    axes.semilogx(scan["tau_open"], scan[column], color=BLACK, marker=".")
    axes.set(xlabel=r"$\tau_\mathrm{open}$ (ms)", ylabel=label, xticks=[30, 100, 300, 1000, 3000])
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    return True


def _fitted(label: str, result: Result, *names: str) -> str:
    """The `label` of a curve, over the values that its step found."""
    found = dict(
        zip(result["parameters"]["name"].tolist(), result["parameters"]["steps"].tolist(), strict=True)
    )
    return "\n".join([f"{label} with", *(equation(name, found[name], 3) for name in names)])


def _add_curve(axes: Axes, x: np.ndarray, y: np.ndarray, label: str) -> None:
    if np.isfinite(y).any():
        axes.plot(x, y, color=VERMILION, label=label)
    axes.legend(handlelength=1, borderaxespad=0)


def _has(axes: Axes, values: np.ndarray, lack: str) -> bool:
    """Whether there is something to draw. If not, the panel says why."""
    if not np.isfinite(values).any():
        axes.text(0.5, 0.5, lack, color=GREY, ha="center", va="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    return bool(np.isfinite(values).any())
