"""The errors of a sweep: over a plane, along one axis, or against each parameter of a sample."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from asymptotics.drawing import heat
from asymptotics.drawing.axes import decades
from asymptotics.jobs.sweep.panels import (
    DIFFERS,
    MOST_CELLS,
    MOST_MARKERS,
    Index,
    finish,
    model_panels,
    other_rhythm,
    style_of,
    thinned,
    titled_panels,
)
from asymptotics.jobs.sweep.reading import SweepResult
from asymptotics.jobs.sweep.tables import percent_error, reference_of
from asymptotics.jobs.sweep.trusted import error_sizes
from asymptotics.jobs.trust.within import Within
from ionic.base.arrays import Floats
from ionic.display.style import BLACK, GREY, model_style
from ionic.periodic.rhythms import Rhythm

_USUAL_BOUND = Within(1, "%")
_NOT_ONE_TO_ONE = "reference is not 1:1"
_UNSETTLED = "not settled: the last beats are compared"
_FLOOR = "below the solver's tolerance"
_ROUNDING = 1e-9  # ms
# A sample is summed up in bins of at least so many points, if it fills a few.
_A_BIN, _FEWEST_BINS, _MOST_BINS = 16, 4, 12
_SPREAD = (0.05, 0.5, 0.95)


def error_maps(result: SweepResult, maps: list[str]) -> Figure:
    index, plane = thinned(result, MOST_CELLS)
    figure, panels = model_panels(maps)
    key = []
    for axes, model in zip(panels, maps, strict=True):
        sizes, differs = _errors(result, model, index), other_rhythm(result, model, index)
        mesh, trusted = heat.error_map(axes, plane, sizes, *_bound(result))
        key += (
            trusted + heat.blank_key(np.isnan(sizes) & ~differs) + heat.hatch(axes, plane, differs, DIFFERS)
        )
        key += heat.hatch(axes, plane, _not_one_to_one(result, index) & ~differs, _NOT_ONE_TO_ONE, "..")
        key += heat.hatch(
            axes, plane, _unsettled(result, model, index) & np.isfinite(sizes), _UNSETTLED, "xxxx"
        )
    figure.colorbar(mesh, ax=panels, label=_label(result), pad=0.02, format="%g")
    return finish(figure, key, panels)


def error_curves(result: SweepResult, maps: list[str]) -> Figure:
    index, swept = thinned(result, MOST_MARKERS)
    figure, panels = titled_panels([""] * len(swept), sharey=True)
    floor, solved = _floor(result, index)
    errors = {model: np.maximum(_errors(result, model, index), floor) for model in maps}
    key: list[Artist] = []
    for axes, (name, values) in zip(panels, swept.items(), strict=True):
        x = heat.place(axes.xaxis, name, values)
        binned = bool(result.samples) and len(x) >= _A_BIN * _FEWEST_BINS
        for model, error in errors.items():
            style = style_of(result, model, ms=2.6, mew=0.6, lw=1.3 if binned else 0.8)
            if binned:
                key += _draw_spread(axes, x, error, style)
                continue
            order = np.argsort(x)
            if result.samples or values.dtype.kind == "U":
                style["linestyle"] = "none"
            key += axes.plot(x[order], error[order], **style)
            if (early := _unsettled(result, model, index) & np.isfinite(error)).any():
                key += axes.plot(
                    x[early], error[early], "o", color=GREY, mfc="none", ms=6, mew=0.5, label=_UNSETTLED
                )
            if np.isnan(error).any():  # or the line would look trusted there
                key += heat.mark_on_top(axes, x[np.isnan(error)], style["color"])
        if not binned and (other := _not_one_to_one(result, index)).any():
            rug: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "ms": 5, "mew": 0.5}
            key += axes.plot(
                x[other], np.full(other.sum(), 0.015), "|", color=BLACK, label=_NOT_ONE_TO_ONE, **rug
            )
        axes.set_yscale("log")
    for axes in panels:
        key += heat.shade_below(axes, _bound(result).amount, f"trusted: within {_bound(result)}")
        if solved and any((error <= floor).any() for error in errors.values()):
            axes.set_ylim(bottom=floor / 3)
            key.append(axes.axhspan(floor / 3, floor, color=heat.BLANK, lw=0, zorder=0.5, label=_FLOOR))
        decades(axes.yaxis, 8)
    for axes in panels[:: 2 if len(panels) == 4 else 3]:
        axes.set_ylabel(_label(result))
    if binned:
        lines = ["Lines are medians, and each band holds the middle 90 % of the points."]
        lost = {model: int(np.isnan(error).sum()) for model, error in errors.items()}
        if counts := [f"{n:,} for the {model_style(model)['label']}" for model, n in lost.items() if n]:
            lines.append(f"Left out, for another rhythm or none: {', '.join(counts)}.")
        figure.supxlabel("\n".join(lines))
    labels = [model_style(model)["label"] for model in maps]
    return finish(figure, sorted(key, key=lambda artist: artist.get_label() not in labels))


def _draw_spread(axes: Axes, x: Floats, error: Floats, style: dict[str, Any]) -> list[Line2D]:
    known = np.flatnonzero(np.isfinite(error))
    if not known.size:
        return []
    bins = np.array_split(known[np.argsort(x[known])], np.clip(len(known) // _A_BIN, 1, _MOST_BINS))
    middle = [np.median(x[rows]) for rows in bins]
    low, median, high = np.array([np.quantile(error[rows], _SPREAD) for rows in bins]).T
    axes.fill_between(middle, low, high, color=style["color"], alpha=0.2, lw=0)
    return axes.plot(middle, median, **style)


def _bound(result: SweepResult) -> Within:
    return Within.of(result.settings.get("within", _USUAL_BOUND))


def _errors(result: SweepResult, model: str, index: Index) -> Floats:
    """In the unit of the bound. Beats of different rhythms are not compared."""
    if "within" in result.settings:
        return error_sizes(result, model, index)
    return np.where(other_rhythm(result, model, index), np.nan, percent_error(result, model, index))


def _floor(result: SweepResult, index: Index) -> tuple[float, bool]:
    """The least error that means anything, and whether a solver sets it."""
    about = result.settings.get("about", {})
    solved = any(name == "ode" or "source" in about.get(name, {}) for name in result.variables)
    least = (solved and result.settings.get("tolerance")) or _ROUNDING
    apd = result.array(reference_of(result) or "", "mean_apd", index)
    usual = np.nanmedian(apd) if np.isfinite(apd).any() else np.float64(100)
    return float(_bound(result).size(np.array(least), np.array(usual))), solved


def _label(result: SweepResult) -> str:
    return f"error in APD against {model_style(reference_of(result) or '')['label']} ({_bound(result).unit})"


def _unsettled(result: SweepResult, model: str, index: Index) -> NDArray[np.bool_]:
    rhythms = [result.array(name, "rhythm", index) for name in (model, reference_of(result) or "")]
    return np.any(np.equal(rhythms, Rhythm.TOO_FEW_BEATS), axis=0)


def _not_one_to_one(result: SweepResult, index: Index) -> NDArray[np.bool_]:
    """Where the errors are those of another rhythm of the reference than 1:1."""
    rhythm = result.array(reference_of(result) or "", "rhythm", index)
    return (rhythm > Rhythm.ONE_TO_ONE) | (rhythm == Rhythm.IRREGULAR)
