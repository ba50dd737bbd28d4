"""The solvers, and the cost of each at the loosest tolerance that gives every APD within 1e-3 ms."""

import functools
import importlib
from typing import NamedTuple

import numpy as np

from benchmarks.problems import Prepare, Problem, Run
from benchmarks.timing import best_seconds
from ionic import ODE, Schedule, pace_many

ACCURACY = 1e-3  # ms
BEATS = 200
TOLERANCES = 10.0 ** -np.arange(2, 13, 0.25)
# A slow solver gets fewer beats, then fewer cells. That can only loosen its tolerance.
_SECONDS_A_RUN = 0.5
_FEWEST_CELLS = 4

OURS = "ours"
PEERS = {
    "NumbaLSODA": ("with_numbalsoda", {}),
    "heyoka": ("with_heyoka", {}),
    "heyoka, batch": ("with_heyoka", {"batch": True}),
    "Myokit": ("with_myokit", {}),
    "SciPy LSODA": ("with_scipy", {"method": "LSODA"}),
    "SciPy Radau": ("with_scipy", {"method": "Radau"}),
}


class Score(NamedTuple):
    tolerance: float
    error: float  # ms
    run: Run
    beats: int  # in one run


def solver(name: str) -> Prepare:
    """Raises ImportError for a peer that is missing."""
    if name == OURS:
        return ours
    module, options = PEERS[name]
    return functools.partial(importlib.import_module(f"benchmarks.peers.{module}").prepare, **options)


def ours(problems: list[Problem], tolerance: float, beats: int, threads: int = 1) -> Run:
    models = [ODE(problem.cell, tolerance=max(tolerance, 1e-8)) for problem in problems]
    schedules = [Schedule.periodic(problem.bcl, beats) for problem in problems]
    states = [problem.state for problem in problems]
    if len(problems) == 1:
        return lambda: models[0].pace(schedules[0], states[0]).apd[None]
    return lambda: pace_many(models, schedules, state=states, threads=threads).apd


def score(prepare: Prepare, problems: list[Problem], tolerance: float, beats: int) -> Score:
    run = prepare(problems, tolerance, beats)
    errors = np.abs(run() - [[problem.apd] for problem in problems])
    return Score(tolerance, errors.max(), run, errors.size)


def loosest(prepare: Prepare, problems: list[Problem]) -> Score | None:
    """The next tighter tolerance must pass too, so that errors which cancel by luck do not count."""
    few = problems[:_FEWEST_CELLS]
    affordable = int(_SECONDS_A_RUN * len(few) / best_seconds(prepare(few, 1e-6, 1), 0))
    problems = problems if affordable >= len(problems) else few
    beats = int(np.clip(affordable // len(problems), 1, BEATS))
    passed = None
    for tolerance in TOLERANCES:
        found = score(prepare, problems, tolerance, beats)
        if passed and found.error <= ACCURACY:
            return passed
        passed = found if found.error <= ACCURACY else None
    return None
