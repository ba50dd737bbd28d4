"""What the paper leaves for later: nonlinear pumping, alternans, and the lower bound on the DI."""

import contextlib

import numpy as np

from asymptotics.jobs.validate.checks import Check, Findings, Subject, span
from asymptotics.jobs.validate.open_questions import di_bounds, multipliers, onsets, time_constants
from asymptotics.jobs.validate.sections.outlook_figure import outlook_figure
from asymptotics.models.together import maps_beside
from asymptotics.theory.conversion import cell_to_map, default_cell
from asymptotics.theory.limit import LimitMap
from ionic.base.errors import SimulationError
from ionic.cell.ode import ODE
from ionic.core.table import Table
from ionic.models.model import Model

TITLE = "The paper's open questions"
FIGURES = {"outlook": outlook_figure}
_POWERS = (1.0, 2.0, 3.0)
_PUMP_BCLS = np.arange(2000.0, 399.0, -100.0)
_ALTERNATING = default_cell().replace(tau_fclose=200, tau_open=50)
_ALTERNANS_BCLS = np.arange(1300.0, 1039.0, -20.0)
_S12_BOUND = 0.05
_CONCENTRATIONS = np.linspace(0, 4, 9)
_SHRUNK = 0.01  # the ODE is also run with its fast times this much shorter


def compute(subject: Subject) -> Findings:
    # The ODE with a nonlinear pump is a solver of its own, too slow to compile for this one panel.
    cells = [default_cell().replace(pump_power=power) for power in _POWERS]
    pumping = time_constants([make(cell) for cell in cells for make in (cell_to_map, LimitMap)], _PUMP_BCLS)
    models = [ODE(_ALTERNATING), *maps_beside(_ALTERNATING, cell_to_map(_ALTERNATING))]
    scan = multipliers(models, _ALTERNANS_BCLS)
    tables = {"pumping": pumping, "alternans": scan, "onsets": onsets(models, scan)}
    with contextlib.suppress(SimulationError):  # the figure then says that there is no second beat
        tables["di_bounds"] = di_bounds(_bounded(subject), _CONCENTRATIONS, subject.cell.tau_open)
    return Findings(tables, [_check_pumping(pumping).built_in(), _check_onsets(tables["onsets"]).built_in()])


def _bounded(subject: Subject) -> dict[str, Model]:
    cell = subject.cell
    odes: dict[str, Model] = {"ode": ODE(cell), f"ode, delta = {_SHRUNK:g}": ODE(cell.scaled(_SHRUNK))}
    return odes | {model.name: model for model in maps_beside(cell, subject.paper_map)}


def _check_pumping(pumping: Table) -> Check:
    tau = pumping["tau"][pumping["pump_power"] > 1].reshape(-1, len(_PUMP_BCLS))
    ends = f"BCL {_PUMP_BCLS[-1]:g} ms is {span(tau[:, -1] / tau[:, 0])} of that at {_PUMP_BCLS[0]:g} ms"
    claim = "With pump_power above 1 the maps' time constant falls with the BCL (Table 1)"
    return Check.that(claim, bool((np.diff(tau) < 0).all()), f"that at {ends}")


def _check_onsets(found: Table) -> Check:
    claim = f"Where alternans sets in, S12 is within {_S12_BOUND:g} of 1 (tau_fclose = 200, tau_open = 50)"
    return Check.that(
        claim, bool((np.abs(found["s12"] - 1) <= _S12_BOUND).all()), f"it is {span(found['s12'])}"
    )
