"""SciPy's solve_ivp, restarted at the pulse's edges, with an event at v_crit."""

import numpy as np
from scipy.integrate import solve_ivp

from benchmarks.peers.equations import STIMULUS, constants, rates
from benchmarks.problems import Problem, Run


def prepare(problems: list[Problem], tolerance: float, beats: int, method: str) -> Run:
    return lambda: np.array([_pace(problem, tolerance, beats, method) for problem in problems])


def _pace(problem: Problem, tolerance: float, beats: int, method: str) -> list[float]:
    cell, y, apds = problem.cell, problem.state, []
    p = constants(cell).tolist()
    for _ in range(beats):
        crossings = []
        for span, stimulus in (
            ((0, cell.t_stim), cell.v_stim / cell.t_stim),
            ((cell.t_stim, problem.bcl), 0),
        ):
            p[STIMULUS] = stimulus
            solution = solve_ivp(
                lambda _, y: rates(*y.tolist(), p),
                span,
                y,
                method,
                events=lambda _, y: y[0] - cell.v_crit,
                rtol=tolerance,
                atol=tolerance / 100,
            )
            y = solution.y[:, -1]
            crossings += solution.t_events[0].tolist()
        apds.append(crossings[1] - crossings[0] if len(crossings) == 2 else np.nan)
    return apds
