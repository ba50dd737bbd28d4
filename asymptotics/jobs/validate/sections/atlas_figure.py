"""The atlas of a validation: each map's error, and its leading cause, over two planes."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from asymptotics.drawing import heat
from asymptotics.storage.results import Result
from ionic.base.arrays import Floats
from ionic.core.table import Table
from ionic.display.style import (
    ORANGE,
    PURPLE,
    SKY,
    TWO_COLUMNS,
    VERMILION,
    letter_panels,
    model_style,
    new_figure,
)

MAPS = ("paper", "limit", "corrected")
CAUSES = ("fast", "gate", "drift")
_COLORS = {"fast leads": SKY, "gate leads": ORANGE, "drift leads": PURPLE}
_UNSTABLE = "no stable 1:1 orbit"


def atlas_figure(result: Result) -> Figure:
    atlas = result["atlas"]
    own = {"delta": 1.0, "epsilon": result.settings["models"]["ode"]["epsilon"]}
    names = list(dict.fromkeys(atlas["plane"].tolist()))
    figure = new_figure(TWO_COLUMNS, 1.2 + 1.6 * len(names))
    grid = figure.subplots(len(names), len(MAPS) + 1, sharex=True, sharey="row", squeeze=False)
    key: list[Artist] = []
    for panels, name in zip(grid, names, strict=True):
        mesh, marks = _draw_plane(list(panels), atlas.select(atlas["plane"] == name), name)
        key += marks
        for axes in panels:
            key.append(axes.axhline(own[name], color=VERMILION, lw=0.8, ls=":", label="this cell"))
            axes.label_outer()
            axes.minorticks_off()  # they would double the time that drawing takes
    letter_panels(grid.ravel())
    figure.colorbar(
        mesh, ax=grid[:, :-1], label=heat.ERROR_LABEL, extend="both", location="bottom", aspect=40, pad=0.02
    )
    handles = {str(artist.get_label()): artist for artist in key}
    order = sorted(handles, key=lambda label: label in _COLORS)
    figure.legend(handles=[handles[label] for label in order], loc="outside upper center", ncols=4)
    return figure


def percent_error(atlas: Table, name: str) -> Floats:
    """NaN unless both the ODE and the map have a stable 1:1 orbit."""
    stable = atlas["ode_stable"] & atlas[f"{name}_stable"]
    return np.where(stable, 100 * np.abs(1 - atlas[name] / atlas["ode"]), np.nan)


def _draw_plane(panels: list[Axes], points: Table, name: str) -> tuple[QuadMesh, list[Artist]]:
    plane = {axis: np.unique(points[axis]) for axis in ("bcl", name)}
    shape = len(plane["bcl"]), len(plane[name])
    key = []
    for axes, model in zip(panels, MAPS, strict=False):
        percent = percent_error(points, model).reshape(shape)
        mesh, marks = heat.error_map(axes, plane, percent)
        key += marks[: len(heat.TOLERANCES)] + heat.hatch(axes, plane, np.isnan(percent), _UNSTABLE)
        axes.set_title(model_style(model)["label"])
    leads = [points["ode_stable"] & (points["leading"] == cause) for cause in CAUSES]
    leading = np.select(leads, range(len(CAUSES)), np.nan).reshape(shape)
    key += heat.category_map(panels[-1], plane, leading, _COLORS)
    key += heat.hatch(panels[-1], plane, np.isnan(leading), _UNSTABLE)
    panels[-1].set_title("leading error")
    return mesh, key
