"""The figures by name, and the numbers of one as a result."""

from typing import Any

from asymptotics.jobs.figures import paper, sequences, waveforms
from asymptotics.jobs.ladders.job import usual_bcls
from asymptotics.storage.results import Result
from asymptotics.theory.conversion import checked_map, default_cell
from ionic.base.errors import require_known
from ionic.cell.parameters import Cell
from ionic.core.schedule import checked_bcls

_USUAL_BCL = 1000.0
_AT_A_BCL = {
    "beat": waveforms.beat,
    "phase_plane": waveforms.phase_plane,
    "fold": waveforms.fold_passage,
    "rate_change": sequences.rate_change,
    "cobweb": sequences.cobweb,
    "paper_6": paper.action_potentials,
}
_OF_A_CELL = {
    "restitution_functions": sequences.restitution_functions,
    "ladders": sequences.ladder_errors,
    "budget": sequences.budget,
}
OF_A_FIT = {
    "paper_1": paper.s12_fit,
    "paper_2": paper.tau_open_scan,
    "paper_3": paper.s_dyn_fit,
    "paper_4": paper.dynamic_fit,
    "paper_5": paper.portraits,
}
NAMES = tuple(sorted(_AT_A_BCL | _OF_A_CELL | OF_A_FIT, key=lambda name: (name.startswith("paper"), name)))


def figure_data(
    name: str, cell: Cell | None = None, *, bcl: float | None = None, data: paper.Data | None = None
) -> Result:
    """Compute the numbers of one figure, for `draw_figure` to draw.

    Parameters
    ----------
    name : str
        One of "beat", "phase_plane", "fold", "restitution_functions", "ladders", "budget", "rate_change" and
        "cobweb", or "paper_1" to "paper_6" for the counterparts of the paper's figures.
    cell : Cell, optional
        By default it is the cell of Table 1.
    bcl : float, optional
        The BCL of a steady beat, in ms. By default it is 1000, or longer if the cell needs it.
    data : optional
        What `fit` takes or returns, to be shown in "paper_1" to "paper_5". By default they show a simulated
        experiment.

    Returns
    -------
    Result
        The tables that the figure shows.

    Raises
    ------
    SimulationError
        If the cell or the data have no such figure. The message gives the reason.

    Examples
    --------
    >>> from asymptotics import figure_data
    >>> figure_data("cobweb", bcl=800).settings["bcl"]
    800.0
    """
    require_known("figure", [name], NAMES)
    cell = default_cell() if cell is None else cell
    checked_map(cell, None)
    bcl = float(checked_bcls([_usual_bcl(cell) if bcl is None else bcl])[0])
    if name in OF_A_FIT:
        fitted = paper.simulated_fit(cell, bcl) if data is None else paper.fit_of(data)
        models = {"paper": fitted.settings["models"]["paper"]}
        return Result("figure", OF_A_FIT[name](fitted), {"figure": name, **fitted.settings, "models": models})
    settings: dict[str, Any] = {"figure": name, "models": {"ode": cell.as_dict()}}
    if name in _OF_A_CELL:
        return Result("figure", _OF_A_CELL[name](cell), settings)
    return Result("figure", _AT_A_BCL[name](cell, bcl), settings | {"bcl": bcl})


def _usual_bcl(cell: Cell) -> float:
    """Not the shortest that the cell can follow, which leaves no room for a change of rate."""
    return max(_USUAL_BCL, *usual_bcls(cell)[:2])
