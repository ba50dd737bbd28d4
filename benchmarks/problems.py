"""What the solvers are timed on: cells paced on their 1:1 orbits, where every beat has one right APD."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asymptotics import default_cell
from ionic import ODE, Cell
from tests import plain_ode

SWEEP_SIZE = 32


class Problem(NamedTuple):
    cell: Cell
    bcl: float
    state: tuple[float, ...]
    onset: float
    apd: float


# prepare(problems, tolerance, beats) does all set-up, and returns what is timed. That returns the APDs.
Run = Callable[[], np.ndarray]
Prepare = Callable[[list[Problem], float, int], Run]


def on_orbit(cell: Cell, bcl: float) -> Problem:
    """We supply only the starting state. SciPy's LSODA gives the answer, and confirms that it repeats."""
    state = ODE(cell).orbit(bcl).state
    (onset,), (apd,), final = plain_ode.beats(cell, [bcl], state, rtol=1e-12, method="LSODA")
    np.testing.assert_allclose(final, state, rtol=0, atol=1e-8)
    return Problem(cell, bcl, tuple(state), onset, apd)


@functools.cache
def one_cell(tau_out: float) -> list[Problem]:
    cell = default_cell()
    return [on_orbit(cell.scaled(tau_out / cell.tau_out), 1000.0)]


@functools.cache
def sweep(tau_out: float) -> list[Problem]:
    """Cells that differ in BCL, in six parameters, and by up to a factor of two from `tau_out`."""
    random, cell = np.random.default_rng(0), default_cell()
    varied = ("tau_in", "tau_open", "tau_fclose", "tau_sclose", "beta", "epsilon")
    problems = []
    for _ in range(SWEEP_SIZE):
        changes = {name: getattr(cell, name) * 1.2 ** random.uniform(-1, 1) for name in varied}
        own = cell.replace(**changes).scaled(tau_out / cell.tau_out * 2 ** random.uniform(-1, 1))
        problems.append(on_orbit(own, random.uniform(600, 1500)))
    return problems
