"""The atlas of a validation: each map's error, and its leading cause, over two planes."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from asymptotics.drawing import heat
from asymptotics.jobs.trust.within import DEFAULT_WITHIN, Within
from asymptotics.storage.results import Result
from ionic.base.arrays import Floats
from ionic.core.table import Table
from ionic.display.style import (
    BLACK,
    GREEN,
    PURPLE,
    TWO_COLUMNS,
    YELLOW,
    letter_panels,
    model_style,
    new_figure,
)

MAPS = ("paper", "limit", "corrected")
CAUSES = ("fast", "gate", "drift")
_COLORS = {"fast error": GREEN, "gate error": YELLOW, "drift error": PURPLE}
_PLANES = {"delta": r"factor $\delta$ on the fast times", "epsilon": r"charge of a beat $\epsilon$"}
_UNSTABLE = "no stable 1:1 orbit"


def atlas_figure(result: Result) -> Figure:
    """Each half has its own y axis and part of the key, so that a narrow page can stack them."""
    atlas, within = result["atlas"], Within.of(result.settings.get("within", DEFAULT_WITHIN))
    own = {"delta": 1.0, "epsilon": result.settings["models"]["ode"]["epsilon"]}
    names = list(dict.fromkeys(atlas["plane"].tolist()))
    figure = new_figure(TWO_COLUMNS, 1.0 + 1.75 * len(names))
    grid = figure.subplots(len(names), len(MAPS) + 1, squeeze=False)
    key: list[Artist] = []
    for panels, name in zip(grid, names, strict=True):
        mesh, marks = _draw_plane(list(panels), atlas.select(atlas["plane"] == name), name, within)
        key += marks
        for column, axes in enumerate(panels):
            key.append(axes.axhline(own[name], color=BLACK, lw=0.8, ls=":", label="this cell"))
            axes.set_ylabel("" if column % 2 else _PLANES[name])
            axes.tick_params(labelleft=not column % 2)
            axes.set_xlabel(axes.get_xlabel() if name == names[-1] else "")
    letter_panels(grid.ravel())
    label = f"error in the steady APD ({within.unit})"
    figure.colorbar(mesh, ax=grid[:, :2], label=label, location="bottom", aspect=25, pad=0.03, format="%g")
    handles = {str(artist.get_label()): artist for artist in key}
    order = sorted(handles, key=lambda label: label in _COLORS)
    figure.legend(handles=[handles[label] for label in order], loc="lower right", ncols=2)
    return figure


def _errors(atlas: Table, name: str, within: Within) -> Floats:
    """NaN unless both the ODE and the map have a stable 1:1 orbit."""
    stable = atlas["ode_stable"] & atlas[f"{name}_stable"]
    return np.where(stable, within.size(atlas["ode"] - atlas[name], atlas["ode"]), np.nan)


def _draw_plane(
    panels: list[Axes], points: Table, name: str, within: Within
) -> tuple[QuadMesh, list[Artist]]:
    plane = {axis: np.unique(points[axis]) for axis in ("bcl", name)}
    shape = len(plane["bcl"]), len(plane[name])
    key = []
    for axes, model in zip(panels, MAPS, strict=False):
        sizes = _errors(points, model, within).reshape(shape)
        mesh, trusted = heat.error_map(axes, plane, sizes, *within)
        key += trusted + heat.hatch(axes, plane, np.isnan(sizes), _UNSTABLE)
        axes.set_title(model_style(model)["label"].capitalize())
    leads = [points["ode_stable"] & (points["leading"] == cause) for cause in CAUSES]
    leading = np.select(leads, range(len(CAUSES)), np.nan).reshape(shape)
    key += heat.category_map(panels[-1], plane, leading, _COLORS)
    key += heat.hatch(panels[-1], plane, np.isnan(leading), _UNSTABLE)
    panels[-1].set_title("Largest cause")
    return mesh, key
