"""A sweep's figures: its errors, rhythms and bifurcations."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from asymptotics.drawing import heat
from asymptotics.drawing.axes import say_if_empty
from asymptotics.drawing.restitution import draw_orbit, orbit_key
from asymptotics.jobs.sweep.error_figure import error_curves, error_maps
from asymptotics.jobs.sweep.panels import (
    DIFFERS,
    MOST_CELLS,
    MOST_MARKERS,
    MOST_SAMPLES,
    Index,
    describe,
    finish,
    model_panels,
    other_rhythm,
    style_of,
    thinned,
    titled_panels,
)
from asymptotics.jobs.sweep.points import BEATS, ORBITS, SAMPLE
from asymptotics.jobs.sweep.reading import SweepResult
from asymptotics.jobs.sweep.tables import reference_of, rhythms_compared
from asymptotics.storage.results import Result
from ionic.display.style import (
    BLACK,
    TWO_COLUMNS,
    model_style,
    new_figure,
    reference_style,
)

_LAST_BEATS, _UNSETTLED_BEATS = 16, 2


def figures(stored: Result) -> dict[str, Figure]:
    result = _plane_of(cast(SweepResult, stored))
    maps = list(result.variables)[1:] if reference_of(result) else []
    drawn: dict[str, Figure] = {}
    if len(result.axes) == 2:
        drawn |= {"errors": error_maps(result, maps)} if maps else {"apd": _apd_maps(result)}
        drawn["rhythms"] = _rhythm_maps(result)
    else:
        drawn |= {"errors": error_curves(result, maps)} if maps else {}
        drawn["rhythms"] = _rhythm_points(result) if result.samples else _rhythm_strips(result)
    if len(result.samples) <= 1 or not maps:
        drawn["bifurcations"] = _bifurcations(result)
    rhythms = rhythms_compared(
        result, thinned(result, MOST_CELLS if len(result.axes) == 2 else MOST_MARKERS)[0]
    )
    first = reference_of(result) or next(iter(result.variables))
    if (label := model_style(first)["label"]) != first:
        rhythms = rhythms.replace(f"of {first} ", f"of the {label} ", 1)
    for name, figure in drawn.items():
        lines = [f"At {describe(result.held)}"] if result.held else []
        lines += figure.get_supxlabel().splitlines()
        if lines := lines + ([rhythms] if rhythms and name in ("errors", "apd") else []):
            figure.supxlabel("\n".join(lines), fontsize=7, wrap=True)
    return drawn


def _plane_of(result: SweepResult) -> SweepResult:
    """The samples, or else the first two axes that vary; the rest are held at their middle values."""
    varying = [name for name, values in result.axes.items() if len(values) > 1] or list(result.axes)[:1]
    kept = (
        [SAMPLE]
        if result.samples
        else sorted(varying, key=lambda name: result.axes[name].dtype.kind == "U")[:2]
    )
    middle = {name: axis[(len(axis) - 1) // 2].item() for name, axis in result.axes.items()}
    return result.at(**{name: value for name, value in middle.items() if name not in kept})


def _rhythm_indices(result: SweepResult, index: Index) -> NDArray[np.intp]:
    return heat.rhythm_index(np.array([result.array(model, "rhythm", index) for model in result.variables]))


def _apd_maps(result: SweepResult) -> Figure:
    index, plane = thinned(result, MOST_CELLS)
    figure, panels = model_panels(result.variables)
    apd = np.array([result.array(model, "mean_apd", index) for model in result.variables])
    known = apd[np.isfinite(apd)] if np.isfinite(apd).any() else np.array([0, 1])
    for axes, own in zip(panels, apd, strict=True):
        mesh = heat.heat_map(axes, plane, own, vmin=known.min(), vmax=known.max())
    figure.colorbar(mesh, ax=panels, label="mean APD of the last cycle (ms)", pad=0.02)
    return finish(figure, [], panels)


def _rhythm_maps(result: SweepResult) -> Figure:
    index, plane = thinned(result, MOST_CELLS)
    figure, panels = model_panels(result.variables)
    rhythms, marks = _rhythm_indices(result, index), []
    for axes, model, own in zip(panels, result.variables, rhythms, strict=True):
        heat.category_map(axes, plane, own, heat.RHYTHM_COLORS)
        marks += heat.hatch(axes, plane, other_rhythm(result, model, index), DIFFERS)
    return finish(figure, heat.category_key(rhythms, heat.RHYTHM_COLORS) + marks, panels)


def _rhythm_strips(result: SweepResult) -> Figure:
    index, line = thinned(result, MOST_SAMPLES)
    figure = new_figure(TWO_COLUMNS, 0.7 + 0.3 * len(result.variables))
    axes = figure.subplots()
    plane = line | {"model": np.array([model_style(name)["label"] for name in result.variables])}
    key = heat.category_map(axes, plane, _rhythm_indices(result, index).T, heat.RHYTHM_COLORS)
    differs = np.column_stack([other_rhythm(result, model, index) for model in result.variables])
    key += heat.hatch(axes, plane, differs, DIFFERS)
    axes.invert_yaxis()
    return finish(figure, key)


def _rhythm_points(result: SweepResult) -> Figure:
    index, swept = thinned(result, MOST_SAMPLES)
    plane = list((swept | {SAMPLE: result.axes[SAMPLE][index]}).items())[:2]
    figure, panels = model_panels(result.variables)
    rhythms, colors = _rhythm_indices(result, index), np.array(list(heat.RHYTHM_COLORS.values()))
    key = heat.category_key(rhythms, heat.RHYTHM_COLORS)
    for axes, model, own in zip(panels, result.variables, rhythms, strict=True):
        x, y = heat.place(axes.xaxis, *plane[0]), heat.place(axes.yaxis, *plane[1])
        axes.scatter(x, y, s=9, c=colors[own], lw=0, rasterized=True)
        if (marked := other_rhythm(result, model, index)).any():
            key += axes.plot(x[marked], y[marked], "o", color=BLACK, mfc="none", mew=0.5, label=DIFFERS)
    return finish(figure, key, panels)


def _bifurcations(result: SweepResult) -> Figure:
    """Along the BCL if it is swept, and at the ends and the middle of any other axis."""
    names = sorted(result.samples or result.axes, key=lambda name: name != "bcl")
    cuts: list[dict[str, Any]] = [{}]
    if len(result.axes) == 2:
        values = np.unique(result.axes[names[1]])
        cuts = [{names[1]: value} for value in dict.fromkeys(values[[0, len(values) // 2, -1]].tolist())]
        cuts = [cut for cut in cuts if _has_beats(result.at(**cut))] or cuts[:1]
    figure, panels = titled_panels([describe(cut) for cut in cuts], sharex=True, sharey=True)
    for axes, cut in zip(panels, cuts, strict=True):
        line = result.at(**cut)
        index, swept = thinned(line, MOST_MARKERS)
        x = heat.place(axes.xaxis, names[0], swept[names[0]])
        for model in result.variables:
            _draw_branches(axes, line, model, index, x)
        axes.set_ylabel("APD (ms)")
        say_if_empty(axes, "no whole beat")
    key = [Line2D([], [], **_marks(result, model)) for model in result.variables]
    if result.settings["store"] == ORBITS and not result.samples:
        key += orbit_key()
    return finish(figure, key, panels)


def _has_beats(line: SweepResult) -> bool:
    index = thinned(line, MOST_MARKERS)[0]
    return any(np.isfinite(line.array(model, "max_apd", index)).any() for model in line.variables)


def _marks(result: SweepResult, model: str) -> dict[str, Any]:
    if model == reference_of(result) and len(result.variables) > 1:
        return reference_style(model, linestyle="none")
    return style_of(result, model, linestyle="none", ms=2.2 if len(result.variables) > 1 else 3.5, mew=0.6)


def _draw_branches(axes: Axes, line: SweepResult, model: str, index: Index, x: NDArray[Any]) -> None:
    style = _marks(line, model)
    apd = np.column_stack([line.array(model, name, index) for name in ("min_apd", "max_apd")])
    if line.settings["store"] == BEATS:
        last = line.array(model, "apd", (*index, slice(-_LAST_BEATS, None)))
        # The extremes alone would hide a longer period, and all the last beats would show any drift.
        shown = (last > apd[:, :1]) & (last < apd[:, 1:])
        shown[np.isnan(apd[:, 0]), -_UNSETTLED_BEATS:] = True  # too few beats for a cycle
        apd = np.hstack([apd, np.where(shown, last, np.nan)])
    axes.plot(x.repeat(apd.shape[1]), apd.ravel(), **style)
    if line.settings["store"] == ORBITS and not line.samples:
        order = np.argsort(x)
        orbit, stable = (line.array(model, name, index)[order] for name in ("orbit_apd", "stable"))
        draw_orbit(axes, x[order], orbit, stable == 1, style_of(line, model)["color"])
