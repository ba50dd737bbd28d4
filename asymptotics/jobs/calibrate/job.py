"""The cell whose ODE behaves as a given map does. docs/fitting.md says what "nearest" means."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from asymptotics.storage.results import Result
from asymptotics.theory.conversion import DEFAULT_TAU_OUT, FREE_CHOICES, cells_of, map_to_cell
from ionic.base.arrays import Floats
from ionic.base.errors import InputError, SimulationError, as_positive, require_known
from ionic.cell.ode import ODE
from ionic.cell.parameters import Cell
from ionic.core.parameters import make_records, to_records
from ionic.core.population import Population
from ionic.core.schedule import checked_bcls
from ionic.core.table import Table, unit_of
from ionic.periodic.orbits import find_orbits
from mapping.maps.paper import TABLE_1, PaperMap
from mapping.protocols.premature import respond_to_each

DEFAULT_BCLS = tuple(range(400, 1001, 100))
DEFAULT_WITHIN = 0.75
# tau_pump stays: it is the time constant of the transients, in the map and in the ODE alike.
VARIED = ("tau_in", "kappa", "tau_fclose", "tau_sclose", "tau_open", "epsilon", "beta")
_SHIFTS = np.array([0.0, -1.0, -0.5, 0.5, 1.0])  # S2 - S1, in perturbations; 0 is the steady beat
_STEP = 1e-5  # of finite differences in a logarithm
_ROOM = math.log(1e3)  # how far a parameter may move
_WEIGHTS = 100 / np.sqrt(10) ** np.arange(11)  # the ms of misfit that a unit of distance is worth
_EVALUATIONS, _BISECTIONS = 15, 3
_STALLED = 0.95  # below a weight of 1 ms, a misfit that falls by less than this factor is at its floor
_TABLE_1_APD = 700.0  # ms: a little over its longest steady beat at the default BCLs


def calibrate(
    paper_map: PaperMap,
    *,
    tau_out: float = DEFAULT_TAU_OUT,
    bcl: float | Sequence[float] = DEFAULT_BCLS,
    perturbation: float = 50.0,
    within: float = DEFAULT_WITHIN,
    **choices: float | str,
) -> Result:
    """Find the cell nearest to a map's plain inverse whose ODE gives the map's APDs.

    Parameters
    ----------
    paper_map : PaperMap
        The map to match.
    tau_out : float, default 3
        The time constant of the outward current, in ms. It is not varied.
    bcl : float or sequence of float, optional
        The BCLs whose steady beats are matched, in ms; by default 400, 500, ..., 1000.
    perturbation : float, default 50
        S2 beats up to this many ms early and late are matched too.
    within : float, default 0.75
        The RMS error in APD to reach, in ms. If no cell gets that close, the result is the closest one found.
    **choices
        As for `map_to_cell`.

    Returns
    -------
    Result
        The tables `parameters` and `beats` have the values before and after. The cell's parameters are in
        `settings["models"]["ode"]`, and its RMS error in ms is `settings["rms"]`.

    Raises
    ------
    SimulationError
        If no cell was found that answers these BCLs 1:1.
    """
    if not isinstance(paper_map, PaperMap):
        raise InputError("calibrate takes a PaperMap, such as TABLE_1 or the map of a fit")
    require_known("choice", choices, FREE_CHOICES)
    within, perturbation = as_positive("within", within), as_positive("perturbation", perturbation)
    bcls = np.unique(checked_bcls(np.ravel(bcl)))
    target = _Target(paper_map, bcls, perturbation)
    has_inverse = not cells_of(to_records(paper_map), FREE_CHOICES)[1][0]
    origin = map_to_cell(paper_map if has_inverse else _stand_in(paper_map, target), tau_out, **choices)
    cell = _nearest(target, origin, within)
    before, after = (target.beats(Population(ODE(own)), stable=True)[0] for own in (origin, cell))
    if np.isnan(after).all():
        raise SimulationError(
            "no cell was found that answers these BCLs 1:1; lower tau_out, raise v_stim, or give longer BCLs"
        )
    settings = {
        "models": {"ode": cell.as_dict(), "paper": paper_map.as_dict()},
        "within": within,
        "rms_before": _rms(before - target.apd),
        "rms": _rms(after - target.apd),
        "has_inverse": has_inverse,
        "dropped_bcls": np.setdiff1d(bcls, target.bcl),
    }
    beats = {**target.table, "before": before, "after": after}
    tables = {"parameters": _changes(origin, cell), "beats": Table(beats, dict.fromkeys(beats, "ms"))}
    return Result("calibrate", tables, settings)


class _Target:
    """The beats of the map's portrait that exist: a stable steady one at each BCL, and S2 beats after it."""

    def __init__(self, paper_map: PaperMap, bcl: Floats, perturbation: float) -> None:
        own = Population(paper_map)
        orbits = find_orbits(own.copies(len(bcl)), bcl)
        if not orbits.stable.any():
            raise InputError(
                f"the map has no stable 1:1 beat at BCL {bcl[0]:g} to {bcl[-1]:g} ms; try another `bcl`"
            )
        self.bcl = bcl[orbits.stable]
        shift = perturbation * _SHIFTS
        di = orbits.di[orbits.stable, None] + shift
        self._s2 = self.bcl[:, None] + np.where(di > 0, shift, 0.0)
        self._kept = np.ones(self._s2.size, bool)
        apd = self.beats(own)[0]
        self._kept = np.isfinite(apd) & (di > 0).ravel()
        self.apd = apd[self._kept]
        columns = {"bcl": self.bcl.repeat(len(shift)), "s2": self._s2.ravel(), "di": di.ravel(), "map": apd}
        self.table = Table(columns).select(self._kept)

    def beats(self, population: Population, stable: bool = False) -> Floats:
        """These beats' APDs, a row for each member. NaN where it has no 1:1 orbit, or no `stable` one."""
        count = len(population)
        members = population.take(np.arange(count).repeat(len(self.bcl))).precise()
        orbits = find_orbits(members, np.tile(self.bcl, count))
        apd = np.full((len(members), len(_SHIFTS)), math.nan)
        found = np.flatnonzero(orbits.stable if stable else np.isfinite(orbits.apd))
        if len(found):
            s2 = np.tile(self._s2, (count, 1))[found]
            apd[found] = respond_to_each(members.take(found), orbits.state[found], s2).apd.reshape(s2.shape)
        return apd.reshape(count, -1)[:, self._kept]


def _stand_in(paper_map: PaperMap, target: _Target) -> PaperMap:
    """For a map without a cell: Table 1 on the time scale of its beats, with its pump."""
    scale = target.apd.max() / _TABLE_1_APD
    times = {
        name: scale * getattr(TABLE_1, name) for name in ("a_max", "tau_fclose", "tau_sclose", "tau_open")
    }
    charge = scale * TABLE_1.epsilon * TABLE_1.tau_pump if paper_map.epsilon else 0.0
    return paper_map.replace(
        **times, alpha=TABLE_1.alpha, beta=TABLE_1.beta, epsilon=charge / paper_map.tau_pump
    )


def _nearest(target: _Target, origin: Cell, within: float) -> Cell:
    """Least squares with a penalty on the distance from `origin`, which is eased until the APDs agree."""
    names = [name for name in VARIED if 0 < getattr(origin, name) < math.inf]
    base, size = np.array([getattr(origin, name) for name in names]), len(names)
    high = np.where(np.array(names) == "kappa", -np.log(base), _ROOM)

    @functools.lru_cache(2)
    def linearised(x: tuple[float, ...]) -> tuple[Floats, Floats]:
        """The misfits, whose norm is their RMS, and their derivatives. A beat that is lost counts as 0 ms."""
        values = base * np.exp(np.array(x) - _STEP * np.eye(size + 1, size, -1))
        cells = make_records(Cell, origin.as_dict() | dict(zip(names, values.T, strict=True)))
        apd, root = target.beats(Population(ODE(origin), cells)), math.sqrt(len(target.apd))
        return (np.nan_to_num(apd[0]) - target.apd) / root, np.nan_to_num(apd[0] - apd[1:]).T / (_STEP * root)

    def solve(x: Floats, weight: float) -> tuple[Floats, float]:
        found = least_squares(
            lambda x: np.r_[linearised(tuple(x))[0], weight * x],
            x,
            lambda x: np.vstack([linearised(tuple(x))[1], weight * np.eye(size)]),
            bounds=(-_ROOM, high),
            ftol=1e-3,
            max_nfev=_EVALUATIONS,
        )
        return found.x, float(np.linalg.norm(found.fun[:-size]))

    x = np.zeros(size)
    rms, heavy = float(np.linalg.norm(linearised(tuple(x))[0])), _WEIGHTS[0]
    if rms <= within:
        return origin
    for light in _WEIGHTS:
        last, (x, rms) = rms, solve(x, light)
        if rms <= within or (light < 1 and rms > _STALLED * last and rms > 1.1 * within):
            break
        heavy = light
    # Each trial starts from the last one that was close enough, so this is no function for a root finder.
    for _ in range(_BISECTIONS if rms <= within else 0):
        weight = math.sqrt(heavy * light)
        trial, misfit = solve(x, weight)
        x, light, heavy = (trial, weight, heavy) if misfit <= within else (x, light, weight)
    found = dict(zip(names, (base * np.exp(x)).tolist(), strict=True))
    return origin.replace(**found | {"kappa": min(found["kappa"], 1.0)})


def _changes(before: Cell, after: Cell) -> Table:
    rows = [(name, getattr(before, name), getattr(after, name)) for name in VARIED]
    return Table.from_rows(
        {
            "name": name,
            "before": old,
            "after": new,
            "unit": unit_of(name),
            "ratio": new / old if new != old else 1.0,
        }
        for name, old, new in rows
    )


def _rms(error: Floats) -> float:
    """Of the beats that the ODE has."""
    known = error[np.isfinite(error)]
    return float(np.sqrt(np.mean(known**2))) if known.size else math.nan


def summary(result: Result) -> dict[str, Any]:
    """What `calibrate --json` prints. Where there is no number, or it is infinite, it has None."""
    settings, lost = result.settings, int(np.isnan(result["beats"]["after"]).sum())
    return {
        "parameters": {name: None if x == math.inf else x for name, x in settings["models"]["ode"].items()},
        "rms": settings["rms"],
        "rms_before": settings["rms_before"] if math.isfinite(settings["rms_before"]) else None,
        "lost_beats": lost,
        "reached": settings["rms"] <= settings["within"] and not lost,
    }


def remarks(result: Result) -> list[str]:
    """What was matched, how well, and what "nearest" means."""
    settings, beats = result.settings, result["beats"]
    origin = (
        "the map's plain inverse" if settings["has_inverse"] else "Table 1's cell on the map's time scale"
    )
    notes = [
        f"ODE - map at tau_out = {settings['models']['ode']['tau_out']:g} ms, over {beats.rows} steady and "
        f"S2 beats at BCL {beats['bcl'].min():g} to {beats['bcl'].max():g} ms. Before, with {origin}: "
        f"{_measured(beats['before'] - beats['map'])}. After: {_measured(beats['after'] - beats['map'])}."
    ]
    distance = np.linalg.norm(np.log(result["parameters"]["ratio"]))
    if summary(result)["reached"]:
        notes.append(
            f"Of the cells within {settings['within']:g} ms RMS this is the nearest to the one before, by "
            f"the root of the summed squares of ln(ratio), which is {distance:.3g}."
        )
    else:
        notes.append(
            f"No cell was found within {settings['within']:g} ms RMS; this one came closest. A smaller "
            "tau_out, or fewer short BCLs (`bcl`), may help."
        )
    if not settings["has_inverse"]:
        notes.append("The map has no cell of its own, so there was no plain inverse to start from.")
    if len(dropped := settings["dropped_bcls"]):
        notes.append(f"The map has no stable 1:1 beat at BCL {', '.join(f'{b:g}' for b in dropped)} ms.")
    return notes


def _measured(error: Floats) -> str:
    lost = int(np.isnan(error).sum())
    if lost == len(error):
        return "no 1:1 beat"
    text = f"{_rms(error):.3g} ms RMS, at most {np.nanmax(np.abs(error)):.3g}"
    return text + (f", and {lost} beats lost" if lost else "")
