"""A sweep's errors, rhythms and bifurcations. A large sweep is thinned to what a figure can show."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from asymptotics.drawing import heat
from asymptotics.drawing.restitution import draw_orbit, orbit_key
from asymptotics.jobs.sweep.points import BEATS, ORBITS, SAMPLE
from asymptotics.jobs.sweep.reading import SweepResult
from asymptotics.jobs.sweep.spec import values_in
from asymptotics.jobs.sweep.tables import percent_error, reference_of, rhythms_compared, rhythms_differ
from asymptotics.jobs.sweep.trusted import error_sizes
from asymptotics.jobs.trust.within import Within
from asymptotics.storage.results import Result
from ionic.base.arrays import Floats
from ionic.core.table import unit_of
from ionic.display.style import BLACK, TWO_COLUMNS, letter_panels, model_style, new_figure, stated_unit
from ionic.periodic.rhythms import Rhythm

_MOST_CELLS, _MOST_MARKERS, _MOST_SAMPLES = 400, 250, 4096  # along one axis
_LAST_BEATS = 16
_DIFFERS = "rhythm differs from the reference's"
_NOT_ONE_TO_ONE = "reference is not 1:1"
Index = tuple[slice, ...]


def figures(stored: Result) -> dict[str, Figure]:
    result = _plane_of(cast(SweepResult, stored))
    maps = list(result.variables)[1:] if reference_of(result) else []
    drawn: dict[str, Figure] = {}
    if len(result.axes) == 2:
        drawn |= {"errors": _error_maps(result, maps)} if maps else {"apd": _apd_maps(result)}
        drawn["rhythms"] = _rhythm_maps(result)
    else:
        drawn |= {"errors": _error_points(result, maps)} if maps else {}
        drawn["rhythms"] = _rhythm_points(result) if result.samples else _rhythm_strips(result)
    if len(result.samples) <= 1 or not maps:
        drawn["bifurcations"] = _bifurcations(result)
    rhythms = rhythms_compared(
        result, _thinned(result, _MOST_CELLS if len(result.axes) == 2 else _MOST_MARKERS)[0]
    )
    for name, figure in drawn.items():
        lines = [f"At {_describe(result.held)}"] if result.held else []
        if lines := lines + ([rhythms] if rhythms and name in ("errors", "apd") else []):
            figure.supxlabel("\n".join(lines), fontsize=7)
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


def _thinned(result: SweepResult, most: int) -> tuple[Index, dict[str, NDArray[Any]]]:
    """An index that leaves at most `most` values on each axis, and each parameter's values there."""
    if result.samples:  # the start of a Sobol sequence is even; every nth point of it is not
        first = (slice(_MOST_SAMPLES),)
        swept = values_in(result.axes, result.samples, first)
        return first, {name: swept[name] for name in result.samples}
    steps = {name: slice(None, None, -(-len(values) // most)) for name, values in result.axes.items()}
    return tuple(steps.values()), {name: values[steps[name]] for name, values in result.axes.items()}


def _panels(titles: list[str], **sharing: bool) -> tuple[Figure, list[Axes]]:
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = -(-len(titles) // columns)
    figure = new_figure(TWO_COLUMNS if columns > 1 else 0.7 * TWO_COLUMNS, 0.7 + 2.2 * rows)
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())  # type: ignore[call-overload]
    for axes in grid[len(titles) :]:
        axes.remove()
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(title)
    if len(titles) > 1:
        letter_panels(grid[: len(titles)])
    return figure, grid[: len(titles)]


def _model_panels(models: Iterable[str]) -> tuple[Figure, list[Axes]]:
    return _panels([model_style(name)["label"] for name in models], sharex=True, sharey=True)


def _finish(figure: Figure, key: Iterable[Artist], shared: Iterable[Axes] = ()) -> Figure:
    for axes in shared:
        axes.label_outer()
    if handles := list({artist.get_label(): artist for artist in key}.values()):
        figure.legend(
            handles=handles, loc="outside upper center", ncols=6 if figure.get_figwidth() > 6 else 3
        )
    return figure


def _within(result: SweepResult) -> Within | None:
    return Within.of(result.settings["within"]) if "within" in result.settings else None


def _errors(result: SweepResult, model: str, index: Index) -> Floats:
    return (error_sizes if _within(result) else percent_error)(result, model, index)


def _error_label(result: SweepResult) -> str:
    label = heat.ERROR_LABEL.replace("%", within.unit if (within := _within(result)) else "%")
    return label.replace("ODE", model_style(reference_of(result) or "")["label"])


def _style(result: SweepResult, model: str, **changes: Any) -> dict[str, Any]:
    return model_style(model, list(result.variables).index(model), linestyle="none", **changes)


def _differs(result: SweepResult, model: str, index: Index) -> NDArray[np.bool_]:
    """Nowhere, in a sweep without a reference."""
    own = result.array(model, "rhythm", index)
    return rhythms_differ(result.array(reference_of(result) or model, "rhythm", index), own)


def _not_one_to_one(result: SweepResult, index: Index) -> NDArray[np.bool_]:
    """Where the errors are those of another rhythm of the reference than 1:1."""
    rhythm = result.array(reference_of(result) or "", "rhythm", index)
    return (rhythm > Rhythm.ONE_TO_ONE) | (rhythm == Rhythm.IRREGULAR)


def _rhythm_indices(result: SweepResult, index: Index) -> NDArray[np.intp]:
    return heat.rhythm_index(np.array([result.array(model, "rhythm", index) for model in result.variables]))


def _error_maps(result: SweepResult, maps: list[str]) -> Figure:
    index, plane = _thinned(result, _MOST_CELLS)
    figure, panels = _model_panels(maps)
    key = []
    for axes, model in zip(panels, maps, strict=True):
        sizes = _errors(result, model, index)
        if within := _within(result):
            mesh, lines = heat.trusted_map(axes, plane, sizes, within.amount, f"within {within}")
        else:
            mesh, lines = heat.error_map(axes, plane, sizes)
        differs = _differs(result, model, index)
        key += lines + heat.hatch(axes, plane, differs, _DIFFERS)
        key += heat.hatch(axes, plane, _not_one_to_one(result, index) & ~differs, _NOT_ONE_TO_ONE, "...")
    figure.colorbar(
        mesh, ax=panels, label=_error_label(result), extend="both", pad=0.02, format="%g" if within else None
    )
    return _finish(figure, key, panels)


def _apd_maps(result: SweepResult) -> Figure:
    index, plane = _thinned(result, _MOST_CELLS)
    figure, panels = _model_panels(result.variables)
    apd = np.array([result.array(model, "mean_apd", index) for model in result.variables])
    known = apd[np.isfinite(apd)] if np.isfinite(apd).any() else np.array([0, 1])
    for axes, own in zip(panels, apd, strict=True):
        mesh = heat.heat_map(axes, plane, own, vmin=known.min(), vmax=known.max())
    figure.colorbar(mesh, ax=panels, label="mean APD of the last cycle (ms)", pad=0.02)
    return _finish(figure, [], panels)


def _rhythm_maps(result: SweepResult) -> Figure:
    index, plane = _thinned(result, _MOST_CELLS)
    figure, panels = _model_panels(result.variables)
    rhythms, marks = _rhythm_indices(result, index), []
    for axes, model, own in zip(panels, result.variables, rhythms, strict=True):
        heat.category_map(axes, plane, own, heat.RHYTHM_COLORS)
        marks += heat.hatch(axes, plane, _differs(result, model, index), _DIFFERS)
    return _finish(figure, heat.category_key(rhythms, heat.RHYTHM_COLORS) + marks, panels)


def _rhythm_strips(result: SweepResult) -> Figure:
    index, line = _thinned(result, _MOST_SAMPLES)
    figure = new_figure(TWO_COLUMNS, 1.0 + 0.3 * len(result.variables))
    axes = figure.subplots()
    plane = line | {"model": np.array([model_style(name)["label"] for name in result.variables])}
    key = heat.category_map(axes, plane, _rhythm_indices(result, index).T, heat.RHYTHM_COLORS)
    differs = np.column_stack([_differs(result, model, index) for model in result.variables])
    key += heat.hatch(axes, plane, differs, _DIFFERS)
    axes.invert_yaxis()
    return _finish(figure, key)


def _rhythm_points(result: SweepResult) -> Figure:
    index, swept = _thinned(result, _MOST_SAMPLES)
    plane = list((swept | {SAMPLE: result.axes[SAMPLE][index]}).items())[:2]
    figure, panels = _model_panels(result.variables)
    rhythms, colors = _rhythm_indices(result, index), np.array(list(heat.RHYTHM_COLORS.values()))
    key = heat.category_key(rhythms, heat.RHYTHM_COLORS)
    for axes, model, own in zip(panels, result.variables, rhythms, strict=True):
        x, y = heat.place(axes.xaxis, *plane[0]), heat.place(axes.yaxis, *plane[1])
        axes.scatter(x, y, s=9, c=colors[own], lw=0, rasterized=True)
        if (marked := _differs(result, model, index)).any():
            key += axes.plot(x[marked], y[marked], "o", color=BLACK, mfc="none", mew=0.5, label=_DIFFERS)
    return _finish(figure, key, panels)


def _error_points(result: SweepResult, maps: list[str]) -> Figure:
    index, swept = _thinned(result, _MOST_MARKERS)
    figure, panels = _panels([""] * len(swept), sharey=True)
    errors = {model: np.maximum(_errors(result, model, index), 1e-6) for model in maps}
    key: list[Artist] = []
    for axes, (name, values) in zip(panels, swept.items(), strict=True):
        x = heat.place(axes.xaxis, name, values)
        if (other := _not_one_to_one(result, index)).any():
            rug: dict[str, Any] = {
                "transform": axes.get_xaxis_transform(),
                "label": _NOT_ONE_TO_ONE,
                "ms": 5,
                "mew": 0.5,
            }
            key += axes.plot(x[other], np.full(other.sum(), 0.015), "|", color=BLACK, **rug)
        for model, error in errors.items():
            style = _style(result, model, ms=2.2, mew=0.5, rasterized=bool(result.samples))
            key += axes.plot(x, error, **style)
            if _within(result) and np.isnan(error).any():  # or the line would look trusted there
                key += heat.mark_on_top(axes, x[np.isnan(error)], style["color"])
        axes.set_yscale("log")
    for axes in panels:
        within = _within(result)
        key += (
            heat.shade_below(axes, within.amount, f"within {within}")
            if within
            else heat.tolerance_lines(axes)
        )
    for axes in panels[:: 2 if len(panels) == 4 else 3]:
        axes.set_ylabel(_error_label(result))
    return _finish(figure, key)


def _bifurcations(result: SweepResult) -> Figure:
    """Along the BCL if it is swept, and at the ends and the middle of any other axis."""
    names = sorted(result.samples or result.axes, key=lambda name: name != "bcl")
    cuts: list[dict[str, Any]] = [{}]
    if len(result.axes) == 2:
        values = np.unique(result.axes[names[1]])
        cuts = [{names[1]: value} for value in dict.fromkeys(values[[0, len(values) // 2, -1]].tolist())]
    figure, panels = _panels([_describe(cut) for cut in cuts], sharex=True, sharey=True)
    for axes, cut in zip(panels, cuts, strict=True):
        line = result.at(**cut)
        index, swept = _thinned(line, _MOST_MARKERS)
        x = heat.place(axes.xaxis, names[0], swept[names[0]])
        for model in result.variables:
            _draw_branches(axes, line, model, index, x)
        axes.set_ylabel("APD (ms)")
    key = [Line2D([], [], **_style(result, model)) for model in result.variables]
    if result.settings["store"] == ORBITS and not result.samples:
        key += orbit_key()
    return _finish(figure, key, panels)


def _draw_branches(axes: Axes, line: SweepResult, model: str, index: Index, x: NDArray[Any]) -> None:
    style = _style(line, model, ms=2.2, mew=0.5)
    apd = np.column_stack([line.array(model, name, index) for name in ("min_apd", "max_apd")])
    if line.settings["store"] == BEATS:
        last = line.array(model, "apd", (*index, slice(-_LAST_BEATS, None)))
        # The extremes alone would hide a longer period, and all the last beats would show any drift.
        apd = np.hstack([apd, np.where((last > apd[:, :1]) & (last < apd[:, 1:]), last, np.nan)])
    axes.plot(x.repeat(apd.shape[1]), apd.ravel(), **style)
    if line.settings["store"] == ORBITS and not line.samples:
        order = np.argsort(x)
        orbit, stable = (line.array(model, name, index)[order] for name in ("orbit_apd", "stable"))
        draw_orbit(axes, x[order], orbit, stable == 1, style["color"])


def _describe(held: Any) -> str:
    def text(name: str, value: Any) -> str:
        return (
            value
            if isinstance(value, str)
            else f"{value:.4g}{' ms' * ((stated_unit(name) or unit_of(name)) == 'ms')}"
        )

    return ", ".join(f"{name} = {text(name, value)}" for name, value in held.items())
