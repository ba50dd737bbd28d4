"""The corrected map against the ODE on random cells: its error, its estimate of that, and its cost."""

import functools
from typing import NamedTuple

import numpy as np

from asymptotics import CorrectedMap, compare, default_cell
from asymptotics.theory.conversion import FREE_CHOICES, cells_of
from benchmarks.timing import side_by_side
from ionic import ODE, Assessment, Cell, Flag, Schedule, Status
from ionic.base.arrays import Floats, Records
from ionic.core.parameters import from_record, make_records
from ionic.core.population import Population
from ionic.periodic.orbits import find_orbits
from mapping import TABLE_1, PaperMap
from tests.random_cells import random_population, wild_population

CELLS, SEED = 2000, 1729
S1, DIS = 1000.0, np.array([2.0, 5, 10, 20, 40, 80, 160, 320, 640])
_LONG = 1e5  # ms: every beat has ended by then
_TOLERANCE = 1e-6


class Errors(NamedTuple):
    """ODE - map in ms, as the map runs and one step ahead, and its estimate of the latter."""

    free: Floats
    one_step: Floats
    estimate: Floats


def random_cells(count: int, random: np.random.Generator) -> Records:
    """Cells whose map is within a factor of 2 of Table 1 in each parameter, and for alpha in alpha - 1."""
    drawn = 10 * count  # most such maps have no cell
    maps = TABLE_1.as_dict() | {"alpha": TABLE_1.alpha - 1}
    maps = {name: value * 2 ** random.uniform(-1, 1, drawn) for name, value in maps.items()}
    maps |= {"alpha": 1 + maps["alpha"], "pump_power": 1.0}
    choices = {"tau_out": random.uniform(1, 6, drawn), "v_sldn": random.uniform(0.8, 0.95, drawn)}
    choices["shape"] = random.integers(0, 2, drawn)
    cells, faults = cells_of(make_records(PaperMap, maps), FREE_CHOICES | choices)
    return cells[faults == ""][:count]


def steady_errors(cells: Records, bcl: Floats) -> Errors:
    """Where the ODE has a stable 1:1 orbit. NaN stands for an orbit that the map does not find."""
    ode = find_orbits(_population(ODE, cells), bcl)
    cells, bcl, apd = cells[ode.stable], bcl[ode.stable], ode.apd[ode.stable]
    ours = find_orbits(_population(CorrectedMap, cells), bcl)
    return Errors(apd - ours.apd, *_one_step(cells, ode.state[ode.stable], apd))


def premature_errors(cells: Records) -> tuple[Errors, float]:
    """The S2 beats that both capture, and the share of S2 stimuli that only one does.

    Each model starts on its own orbit, and both get the S2 stimulus at the same time after the last S1.
    """
    ode, ours = (find_orbits(_population(kind, cells), S1) for kind in (ODE, CorrectedMap))
    rows = np.repeat(np.flatnonzero(ode.stable & ours.stable), len(DIS))
    cells = cells[rows]
    last = _population(ODE, cells).run([_LONG], ode.state[rows])
    coupling = last.latency[:, 0] + last.apd[:, 0] + np.resize(DIS, len(rows))
    intervals = np.column_stack([coupling, np.full(len(rows), _LONG)])
    truth = _population(ODE, cells).run(intervals, ode.state[rows])
    found = _population(CorrectedMap, cells).run(intervals, ours.state[rows])
    differ = (truth.flag[:, 1] != found.flag[:, 1])[truth.status == Status.OK]
    both = (truth.flag[:, 1] == Flag.BEAT) & (found.flag[:, 1] == Flag.BEAT)
    apd = truth.apd[both, 1]
    return Errors(
        apd - found.apd[both, 1], *_one_step(cells[both], truth.states[both, 1], apd)
    ), differ.mean()


def irregular_errors(schedule: Schedule) -> Errors:
    """The default cell's beats."""
    cell = default_cell()
    beats = compare(cell, schedule, maps=[CorrectedMap(cell)], tolerance=_TOLERANCE)["beats"]
    beats = beats.select(np.isfinite(beats["ode"] - beats["corrected_one_step"]))
    free, one_step = (beats["ode"] - beats[name] for name in ("corrected", "corrected_one_step"))
    return Errors(free, one_step, beats["corrected_error_estimate"])


def far_errors(cells: Records, random: np.random.Generator) -> tuple[Errors, float]:
    """One beat of each cell from a random gate and c, if it brings no warning; and the share that do."""
    states = random.uniform([0, 0.1, 0], [0, 1, 1.5], (len(cells), 3))
    truth = _population(ODE, cells).run([_LONG], states)
    found = _population(CorrectedMap, cells).run([_LONG], states)
    rows = np.flatnonzero((truth.flag[:, 0] == Flag.BEAT) & (found.flag[:, 0] == Flag.BEAT))
    assessed = _assessed(cells[rows], states[rows])
    quiet = np.array([not any(map(np.any, own.failures.values())) for own in assessed])
    error, estimate = (truth.apd - found.apd)[rows, 0], np.array([own.error[0] for own in assessed])
    # The stiffest of these cells have errors that the ODE's tolerance hides.
    return Errors(error[quiet], error[quiet], estimate[quiet] + _TOLERANCE), 1 - quiet.mean()


def _population(kind: type[ODE | CorrectedMap], cells: Records) -> Population:
    return Population(kind(default_cell()).solved_to(_TOLERANCE), cells)


def _one_step(cells: Records, states: Floats, apd: Floats) -> tuple[Floats, Floats]:
    """The map's error and its estimate, from the ODE's `states` between beats."""
    states = states * [-1, 1, 1]
    error = apd - _population(CorrectedMap, cells).run([_LONG], states).apd[:, 0]
    return error, np.array([own.error[0] for own in _assessed(cells, states)])


def _assessed(cells: Records, states: Floats) -> list[Assessment]:
    return [
        CorrectedMap(from_record(Cell, cell)).assess(state[None], np.array([_LONG]))
        for cell, state in zip(cells, states, strict=True)
    ]


def _saving(cell_changes: dict[str, float], schedule: Schedule) -> float:
    cell = default_cell().replace(**cell_changes)
    runs = {kind: functools.partial(kind(cell).pace, schedule) for kind in (ODE, CorrectedMap)}
    ode, ours = side_by_side(runs).values()
    return ode / ours


def main() -> None:
    random = np.random.default_rng(SEED)
    cells = random_cells(CELLS, random)
    steady = steady_errors(cells, np.exp(random.uniform(np.log(250), np.log(2000), len(cells))))
    premature, differ = premature_errors(cells)
    schedule = Schedule(random.uniform(500, 1200, 3000))
    irregular = irregular_errors(schedule)
    wide, wide_warned = far_errors(random_population("ode", CELLS, SEED)[0].records, random)
    wild, wild_warned = far_errors(wild_population(CELLS, SEED).records, random)

    print(f"{len(cells)} cells, seed {SEED}")
    print(f"Steady beats within 0.1 ms: {np.mean(np.abs(steady.free) < 0.1):.1%} of {len(steady.free)}")
    print(f"S2 beats within 1 ms: {np.mean(np.abs(premature.free) < 1):.1%} of {len(premature.free)}")
    print(f"S2 stimuli that only one of the two captures: {differ:.2%}")
    free, one_step = (np.sqrt(np.nanmean(errors**2)) for errors in irregular[:2])
    print(f"Default cell, random intervals: {one_step:.3f} ms RMS one step ahead, {free:.2f} running free")
    print(f"\n{'one step ahead':16}{'median ms':>10}{'worst ms':>10}{'covered':>9}{'estimate/error':>16}")
    rows = {"steady": steady, "S2": premature, "random": irregular, "wide": wide, "wild": wild}
    for name, errors in rows.items():
        size = np.abs(errors.one_step)
        covered, ratio = np.mean(size <= errors.estimate), np.nanmedian(errors.estimate / size)
        print(f"{name:16}{np.nanmedian(size):10.4f}{np.nanmax(size):10.3f}{covered:9.1%}{ratio:16.1f}")
    print(f"Left out for their warnings: {wide_warned:.1%} of wide beats, and {wild_warned:.1%} of wild ones")

    periodic = Schedule.periodic(1000, 3000)
    print("\nThe ODE's time over the map's, for one cell at the default tolerance")
    print(f"  default cell, BCL 1000: {_saving({}, periodic):.1f}")
    print(f"  a flat plateau (beta = 10), BCL 1000: {_saving({'beta': 10}, periodic):.1f}")
    print(f"  default cell, random intervals: {_saving({}, schedule):.1f}")


if __name__ == "__main__":
    main()
