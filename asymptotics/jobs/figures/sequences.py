"""Figures of the maps: G and Phi, their errors, and their way to a new rate."""

import math

import numpy as np

from asymptotics.jobs.budget.job import error_budget
from asymptotics.jobs.compare.job import compare
from asymptotics.jobs.ladders.job import ladders, usual_bcls
from asymptotics.theory.conversion import cell_to_map, h_sldn
from ionic.base.arrays import Floats
from ionic.base.errors import SimulationError
from ionic.cell.ode import ODE
from ionic.cell.parameters import Cell
from ionic.core.schedule import MAX_INTERVAL, Schedule
from ionic.core.table import Table, stacked
from mapping.maps.paper import PaperMap

_DELTAS = (1.0, 0.1, 0.01)
_MARKS, _POINTS, _BCLS = 12, 300, 40
_LONGEST_DI, _LARGEST_C = 3.0, 3.0  # the DI in units of tau_open
# A change of rate cuts the DI to this share, and the new rate holds for about two tau_pump.
_CUT, _BEATS_BEFORE, _FEWEST_BEATS, _MOST_BEATS = 0.35, 8, 15, 90
# The cobweb starts where G has this slope, so that its first turns can be seen.
_FIRST_SLOPE = 0.8
_BEYOND_G = np.array(
    [0.3, 0.42, 0.58, 0.8]
)  # DIs at which only the ODE has a beat, as shares of G's shortest
_NO_EDGE = 1e-3  # ms; with alpha = 1, G exists at every DI
_MS = {"phi": "ms", "g": "ms"}


def restitution_functions(cell: Cell) -> dict[str, Table]:
    """G and Phi, and the ODE's values for them as all three small parameters shrink."""
    paper = _paper_map(cell)
    # G is a quarter of a_max here, unless it is more at DI = 0.
    shortest = max(
        paper.tau_open * math.log(paper.alpha / -math.expm1(-0.75 * paper.a_max / paper.tau_fclose)), 0.0
    )
    di = shortest + paper.tau_open * _LONGEST_DI * np.linspace(0.001, 1, _POINTS) ** 2
    c = np.linspace(0, _LARGEST_C, _POINTS)
    marks = np.linspace(_POINTS // 15, _POINTS - 1, _MARKS).astype(int)
    rungs = {delta: _joint_rung(cell, delta) for delta in _DELTAS}
    edge = paper.tau_open * math.log(paper.alpha)
    probed = np.r_[edge * _BEYOND_G if edge > _NO_EDGE else [], di[marks]]
    g = [{"delta": d, "di": probed, "g": _g(rung, paper, probed)} for d, rung in rungs.items()]
    levels = np.linspace(0, _LARGEST_C, _MARKS)
    phi = [{"delta": d, "c": levels, "phi": _phi(rung, levels)} for d, rung in rungs.items()]
    return {
        "g": stacked([*g, {"delta": 0.0, "di": di, "g": paper.G(di)}], _MS),
        "phi": stacked([*phi, {"delta": 0.0, "c": c, "phi": paper.Phi(c)}], _MS),
    }


def ladder_errors(cell: Cell) -> dict[str, Table]:
    found = ladders(cell)
    if np.isnan(found["rungs"]["error"]).all():
        raise SimulationError(f"no ladder applies: {found['rates']['note'][0]}")
    return {name: found[name] for name in ("rungs", "rates")}


def budget(cell: Cell) -> dict[str, Table]:
    usual = usual_bcls(cell)
    table = error_budget(cell, np.geomspace(0.75 * usual[0], 2.5 * usual[-1], _BCLS))["budget"]
    if np.isnan(table["ode"]).all():
        raise SimulationError(
            f"the ODE has no 1:1 orbit from BCL {table['bcl'][0]:g} to {table['bcl'][-1]:g} ms"
        )
    return {"budget": table}


def rate_change(cell: Cell, bcl: float) -> dict[str, Table]:
    """From the ODE's steady state to a shorter BCL, and back."""
    orbit = ODE(cell).orbit(bcl)
    short = _rounded(orbit.apd + _CUT * orbit.di, orbit.di)
    periods = np.repeat([bcl, short, bcl], [_BEATS_BEFORE, _stay(cell, short), _stay(cell, bcl)])
    found = compare(cell, Schedule(periods), state=(0.0, *orbit.state[1:]))
    beats = Table({**found["beats"], "bcl": periods}, found["beats"].units)
    return {"beats": beats, "disagreements": found["disagreements"]}


def cobweb(cell: Cell, bcl: float) -> dict[str, Table]:
    """The paper's map from its steady state to a shorter BCL, and G + Phi(c) at the start and at the end."""
    paper = _paper_map(cell)
    orbit = paper.orbit(bcl)
    steep = paper.tau_open * math.log(paper.alpha * (1 + paper.tau_fclose / (paper.tau_open * _FIRST_SLOPE)))
    first_di = float(min(max(steep, 0.05 * paper.tau_open), 0.7 * orbit.di))
    short = _rounded(orbit.apd + first_di, first_di)
    beats = paper.pace(Schedule.periodic(short, _stay(cell, short)), orbit.state)
    if not beats.captured.all():
        raise SimulationError(f"the paper's map skips beats after a step from BCL {bcl:g} to {short:g} ms")
    path = Table(
        {"bcl": np.full(len(beats), short), "di": beats.di, "apd": beats.apd, "c": beats.states["c"]}
    )
    path = path.select(slice(1, None))  # the first beat still belongs to the old rate
    di = np.linspace(0, 1.3 * path["di"].max(), _POINTS)
    levels = path["c"][[0] if math.isinf(paper.beta) or not paper.epsilon else [0, -1]]
    return {
        "path": path,
        "curves": stacked([{"c": c, "di": di, "apd": paper.G(di) + paper.Phi(c)} for c in levels]),
    }


def _paper_map(cell: Cell) -> PaperMap:
    if h_sldn(cell) >= 1:
        raise SimulationError("the cell has no paper map, because h_sldn is not below 1")
    return cell_to_map(cell)


def _joint_rung(cell: Cell, delta: float) -> Cell:
    """The three small parameters times `delta`. Of G and Phi only a_max changes."""
    fast = cell.scaled(delta)
    return fast.replace(
        tau_in=delta * fast.tau_in,
        kappa=delta * cell.kappa,
        tau_pump=cell.tau_pump / delta,
        epsilon=delta * cell.epsilon,
    )


def _g(rung: Cell, paper: PaperMap, di: Floats) -> Floats:
    """The APD `di` after a beat from rest, less Phi and less what the rung adds to a_max."""
    ode = ODE(rung)
    first = ode.pace(Schedule([MAX_INTERVAL]))
    if not first.apd[0] > 0:
        raise SimulationError("the stimulus starts no beat from rest; raise v_stim")
    runs = [ode.pace(Schedule([first.onset[0] + first.apd[0] + rest, MAX_INTERVAL])) for rest in di]
    apd, c = np.array([(run.apd[1], run.states["c"][1]) for run in runs]).T
    return apd - paper.Phi(c) - (cell_to_map(rung).a_max - paper.a_max)


def _phi(rung: Cell, levels: Floats) -> Floats:
    """The APD of a rested cell at each c, less a_max."""
    apd = [ODE(rung).pace(Schedule([MAX_INTERVAL]), (0, 1, c)).apd[0] for c in levels]
    return np.array(apd) - cell_to_map(rung).a_max


def _stay(cell: Cell, bcl: float) -> int:
    if math.isinf(cell.beta) or not cell.epsilon:
        return _FEWEST_BEATS
    return int(np.clip(2 * cell.tau_pump / bcl, _FEWEST_BEATS, _MOST_BEATS))


def _rounded(bcl: float, di: float) -> float:
    """`bcl` to the second digit of `di`."""
    return round(bcl, 1 - math.floor(math.log10(di)))
