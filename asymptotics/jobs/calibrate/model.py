"""The ODE of the cell that a stored calibration found."""

from asymptotics.storage.results import Result
from ionic.cell.ode import ODE
from ionic.cell.parameters import Cell


def model_of(result: Result) -> ODE:
    return ODE(Cell(**result.settings["models"]["ode"]))
