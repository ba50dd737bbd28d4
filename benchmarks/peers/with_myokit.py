"""Myokit's CVODES simulation of the exported cell, with its own root finding for the APD and no logging."""

import functools
import warnings

import myokit
import numpy as np

from asymptotics import default_cell
from benchmarks.problems import Problem, Run
from ionic import Schedule, export_cell

if myokit.Sundials.version() is None:
    raise ImportError("Myokit cannot find SUNDIALS")
# On stiff cells it warns at every beat that a step was lost to rounding. The APDs are checked all the same.
warnings.filterwarnings("ignore", "CVODES: (Internal t|The above)")


@functools.cache
def _simulation() -> myokit.Simulation:
    model, _, _ = myokit.parse(export_cell(default_cell(), Schedule([1000]), format="mmt"))
    model.get("cell.I_pump").set_rhs("c / tau_pump")  # spare it the power
    return myokit.Simulation(model)


def prepare(problems: list[Problem], tolerance: float, beats: int) -> Run:
    simulation = _simulation()
    simulation.set_tolerance(abs_tol=tolerance / 100, rel_tol=tolerance)
    return lambda: np.array([_pace(simulation, problem, beats) for problem in problems])


def _pace(simulation: myokit.Simulation, problem: Problem, beats: int) -> np.ndarray:
    cell = problem.cell
    simulation.reset()
    simulation.set_state(problem.state)
    simulation.set_protocol(myokit.pacing.blocktrain(problem.bcl, cell.t_stim))
    for name, value in cell.as_dict().items():
        if name != "shape":
            simulation.set_constant(f"cell.{name}", value)
    # Ending within rounding error of the next pulse makes CVODES refuse a step.
    duration = beats * problem.bcl - cell.t_stim
    try:
        _, apds = simulation.run(
            duration, log=myokit.LOG_NONE, apd_variable="cell.v", apd_threshold=cell.v_crit
        )
    except myokit.SimulationError:
        return np.full(beats, np.nan)
    return np.array(apds["duration"]) if len(apds["duration"]) == beats else np.full(beats, np.nan)
