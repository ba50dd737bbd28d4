"""What the figures of a sweep share. A large sweep is thinned to what a figure can show."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from asymptotics.drawing.axes import legend_above
from asymptotics.drawing.symbols import equation
from asymptotics.jobs.sweep.reading import SweepResult
from asymptotics.jobs.sweep.spec import values_in
from asymptotics.jobs.sweep.tables import reference_of, rhythms_differ
from ionic.display.style import (
    TWO_COLUMNS,
    letter_panels,
    model_style,
    new_figure,
)

MOST_CELLS, MOST_MARKERS, MOST_SAMPLES = 400, 250, 4096  # along one axis
DIFFERS = "rhythm differs from the reference's"
Index = tuple[slice, ...]


def thinned(result: SweepResult, most: int) -> tuple[Index, dict[str, NDArray[Any]]]:
    """An index that leaves at most `most` values on each axis, and each parameter's values there."""
    if result.samples:  # the start of a Sobol sequence is even; every nth point of it is not
        first = (slice(MOST_SAMPLES),)
        swept = values_in(result.axes, result.samples, first)
        return first, {name: swept[name] for name in result.samples}
    steps = {name: slice(None, None, -(-len(values) // most)) for name, values in result.axes.items()}
    return tuple(steps.values()), {name: values[steps[name]] for name, values in result.axes.items()}


def titled_panels(titles: list[str], **sharing: bool) -> tuple[Figure, list[Axes]]:
    columns = 2 if len(titles) == 4 else min(len(titles), 3)
    rows = -(-len(titles) // columns)
    figure = new_figure(TWO_COLUMNS if columns > 1 else 0.7 * TWO_COLUMNS, 0.4 + 2.2 * rows)
    grid = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())  # type: ignore[call-overload]
    for axes in grid[len(titles) :]:
        axes.remove()
    for axes, title in zip(grid, titles, strict=False):
        axes.set_title(title)
    if len(titles) > 1:
        letter_panels(grid[: len(titles)])
    return figure, grid[: len(titles)]


def model_panels(models: Iterable[str]) -> tuple[Figure, list[Axes]]:
    return titled_panels([model_style(name)["label"] for name in models], sharex=True, sharey=True)


def finish(figure: Figure, key: Iterable[Artist], shared: Iterable[Axes] = ()) -> Figure:
    for axes in shared:
        axes.label_outer()
    legend_above(figure, key)
    return figure


def style_of(result: SweepResult, model: str, **changes: Any) -> dict[str, Any]:
    return model_style(model, list(result.variables).index(model), **changes)


def other_rhythm(result: SweepResult, model: str, index: Index) -> NDArray[np.bool_]:
    """Nowhere, in a sweep without a reference."""
    own = result.array(model, "rhythm", index)
    return rhythms_differ(result.array(reference_of(result) or model, "rhythm", index), own)


def describe(held: Mapping[str, Any]) -> str:
    return ", ".join(equation(name, value) for name, value in held.items())
