"""The solvers, and the cost of each at the loosest tolerance that gives every APD within 1e-3 ms."""

import functools
import importlib
import time
from typing import NamedTuple

import numpy as np

from benchmarks.problems import Prepare, Problem, Run, one_cell
from benchmarks.timing import cpu_seconds
from ionic import ODE, Schedule, pace_many

ACCURACY = 1e-3  # ms
BEATS = 200
# Tolerances are counted in quarter decades below 1.
_LOOSEST, _FIRST, _TIGHTEST = 4, 12, 52
# A slower solver gets fewer beats. That can only loosen its tolerance.
_SECONDS_A_RUN = 0.2
# One that takes longer than this for a beat is far from the best. It gets whole decades, and few cells: as
# many as fill the widest batch of a peer.
_SLOW_BEAT, _FEW_CELLS = 0.012, 8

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
    seconds: float  # of that run


@functools.cache
def warmed(name: str) -> Prepare:
    """`solver`, once it has compiled what it needs."""
    solver(name)(one_cell(3.0) * _FEW_CELLS, ACCURACY, 1)()
    return solver(name)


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
    start = time.process_time()
    errors = np.abs(run() - [[problem.apd] for problem in problems])
    return Score(tolerance, errors.max(), run, errors.size, time.process_time() - start)


def loosest(prepare: Prepare, problems: list[Problem]) -> Score | None:
    """The next tighter tolerance must pass too, so that errors which cancel by luck do not count."""
    few = problems[:_FEW_CELLS]

    @functools.cache
    def rough(quarters: int) -> Score:
        return score(prepare, few, 10 ** (-quarters / 4), 1)

    quarters = _FIRST
    while not rough(quarters).error <= ACCURACY:
        if (quarters := quarters + 4) > _TIGHTEST:
            return None
    while quarters > _LOOSEST and rough(quarters - 4).error <= ACCURACY:
        quarters -= 4
    found = rough(quarters)
    if found.seconds < _SECONDS_A_RUN:
        found = found._replace(seconds=cpu_seconds(found.run, repeats=1))
    if found.seconds > _SLOW_BEAT * len(few):
        return found

    trial = int(np.clip(_SECONDS_A_RUN / 4 / found.seconds, 1, BEATS))
    beat = cpu_seconds(prepare(few, found.tolerance, trial), repeats=1) / trial / len(few)
    beats, passed = int(np.clip(_SECONDS_A_RUN / beat / len(problems), 1, BEATS)), None
    for own in range(max(quarters - 3, _LOOSEST), _TIGHTEST):
        found = score(prepare, problems, 10 ** (-own / 4), beats)
        if passed and found.error <= ACCURACY:
            return passed
        passed = found if found.error <= ACCURACY else None
    return None
