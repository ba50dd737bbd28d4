"""The figures of `restitution figures`: their panels, and where those stand in one column or two."""

import math
import string
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from asymptotics.jobs.budget.drawing import draw_budget, draw_distances, draw_steady_apd
from asymptotics.jobs.figures import paper_panels, sequence_panels, waveform_panels
from asymptotics.jobs.figures.paper_panels import Drawing, labelled
from asymptotics.jobs.fit import drawing as fit
from asymptotics.storage.results import Result
from ionic.base.errors import InputError, as_count, require_known
from ionic.display.style import ONE_COLUMN, TWO_COLUMNS, journal_style, letter_panels, new_figure

_LEGEND_ROW = 0.16  # inches
_LEGEND_SHARE = 0.96  # of the width


class _Layout(NamedTuple):
    """Drawings by title, the usual width, and how many panels stand `across` one column and two."""

    panels: dict[str, Drawing]
    columns: int = 2
    across: tuple[int, int] = (1, 2)
    row_height: float = 2.3
    shared_x: bool = False


def _single(drawing: Drawing, height: float = 2.5) -> _Layout:
    return _Layout({"": drawing}, columns=1, across=(1, 1), row_height=height)


def _of_table(name: str, drawing: Callable[..., None]) -> Drawing:
    return lambda axes, result: drawing(axes, result[name])


_LAYOUTS = {
    "beat": _Layout(
        {
            title: partial(waveform_panels.draw_variable, name=name)
            for name, title in zip("vhc", ("Voltage", "Gate", "Concentration"), strict=True)
        },
        across=(1, 1),
        row_height=1.4,
        shared_x=True,
    ),
    "phase_plane": _Layout(
        {
            "Steady orbits": waveform_panels.draw_phase_plane,
            "The end of the plateau": waveform_panels.draw_end_of_plateau,
        },
        row_height=2.6,
    ),
    "fold": _Layout(
        {"As it is": waveform_panels.draw_passages, "In the inner variables": waveform_panels.draw_collapse}
    ),
    "restitution_functions": _Layout(
        {"Recovery": sequence_panels.draw_g, "Memory": sequence_panels.draw_phi}
    ),
    "ladders": _Layout(
        sequence_panels.LADDER_PANELS,
        across=(2, 4),
        row_height=1.85,
    ),
    "budget": _Layout(
        {
            "Steady beat": _of_table("budget", draw_steady_apd),
            "Why they differ": _of_table("budget", draw_budget),
            "Distance": _of_table("budget", draw_distances),
        },
        across=(1, 3),
        row_height=2.1,
        shared_x=True,
    ),
    "rate_change": _Layout(
        {"Beats": sequence_panels.draw_rate_change, "Errors of the maps": sequence_panels.draw_rate_errors},
        across=(1, 1),
        row_height=1.8,
        shared_x=True,
    ),
    "cobweb": _single(sequence_panels.draw_cobweb, 2.9),
    "paper_1": _single(labelled(fit.draw_s12)),
    "paper_2": _single(labelled(fit.draw_tau_open)),
    "paper_3": _single(labelled(fit.draw_s_dyn)),
    "paper_4": _single(labelled(fit.draw_a_max)),
    "paper_5": _Layout(
        {
            "Experiment": labelled(partial(paper_panels.draw_one_portrait, model="recording")),
            "Fitted map": labelled(
                partial(paper_panels.draw_one_portrait, model="paper"), "of simulated data"
            ),
        },
        columns=1,
        row_height=2.7,
    ),
    "paper_6": _single(paper_panels.draw_action_potentials, 2.0),
}


def figures(result: Result) -> dict[str, Figure]:
    return {result.settings["figure"]: draw_figure(result)}


def draw_figure(
    result: Result,
    axes: Axes | Sequence[Axes] | None = None,
    *,
    panel: str | None = None,
    columns: int | None = None,
) -> Figure:
    """Draw a result of `figure_data`, in a new figure or in axes of your own.

    Parameters
    ----------
    result : Result
        What `figure_data` returned, or such a result that was loaded.
    axes : Axes or sequence of Axes, optional
        One for each panel, to draw there in your own style. Lines have labels, for a legend of your own.
    panel : str, optional
        Draw only this panel: "a", "b" and so on.
    columns : {1, 2}, optional
        The width of a new figure, in journal columns. By default it is what suits the figure.

    Returns
    -------
    matplotlib.figure.Figure
        The figure that holds the drawing.
    """
    if not isinstance(result, Result) or result.kind != "figure":
        raise InputError('draw_figure takes a result of figure_data, such as figure_data("beat")')
    name = result.settings["figure"]
    require_known("figure", [name], _LAYOUTS)
    layout = _LAYOUTS[name]
    if panel is not None:
        letters = dict(zip(string.ascii_lowercase, layout.panels, strict=False))
        require_known("panel", [panel], letters)
        layout = _single(layout.panels[letters[panel]])
    if axes is None:
        columns = result.settings.get("columns", layout.columns) if columns is None else columns
        with journal_style():
            return _whole(result, layout, as_count("columns", columns, 2))
    if columns is not None:
        raise InputError("give either axes or columns")
    given: Any = np.ravel(np.array(axes, dtype=object))
    if len(given) != len(layout.panels) or not all(isinstance(own, Axes) for own in given):
        raise InputError(f"give {len(layout.panels)} Axes for {name}, or one Axes and a panel such as 'a'")
    for own, drawing in zip(given, layout.panels.values(), strict=True):
        drawing(own, result)
    return given[0].figure.figure


def _whole(result: Result, layout: _Layout, columns: int) -> Figure:
    across = layout.across[columns - 1]
    rows = len(layout.panels) // across
    figure = new_figure((ONE_COLUMN, TWO_COLUMNS)[columns - 1], rows * layout.row_height)
    stacked = layout.shared_x and across == 1
    panels = figure.subplots(rows, across, sharex=stacked, squeeze=False).ravel()
    for axes, (title, drawing) in zip(panels, layout.panels.items(), strict=True):
        drawing(axes, result)
        axes.set_title(title)
        if stacked:
            axes.label_outer()
    if len(panels) > 1:
        letter_panels(panels)
    figure.align_ylabels()
    keyless = [axes for axes in panels if axes.get_legend() is None]
    _add_legend(
        figure, {own.get_label(): own for axes in keyless for own in axes.get_legend_handles_labels()[0]}
    )
    return figure


def _add_legend(figure: Figure, key: dict[Any, Artist]) -> None:
    """Above the panels, in as few rows as fit, which are added to the figure's height."""
    for rows in range(1, len(key) + 1):
        legend = figure.legend(
            handles=list(key.values()),
            loc="outside upper center",
            ncols=math.ceil(len(key) / rows),
            columnspacing=1.2,
            handletextpad=0.5,
        )
        if legend.get_window_extent().width < _LEGEND_SHARE * figure.bbox.width or rows == len(key):
            figure.set_figheight(figure.get_figheight() + _LEGEND_ROW * (rows + 0.5))
            return
        legend.remove()
