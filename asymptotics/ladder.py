"""Ladders: shrink one small parameter of the paper, or all three, and watch the error that it owns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from asymptotics import predictions
from asymptotics.budget import checked_bcls, checked_map, held_orbits, model_settings, orbits_of
from asymptotics.conversion import cell_to_map, default_cell, h_sldn
from asymptotics.corrected import CorrectedMap
from asymptotics.limit import LimitMap
from asymptotics.orders import RATES_UNITS, Rungs, judge
from asymptotics.results import Result
from ionic.arrays import Floats, Records
from ionic.cell import FAST_TIMES, SHAPES, Cell
from ionic.ode import ODE
from ionic.orbits import Orbits
from ionic.parameters import make_records, to_records
from ionic.status import Status
from ionic.table import Table
from mapping.paper import PaperMap

DEFAULT_BCLS = (400.0, 600.0, 1000.0, 2000.0)
DELTAS = np.array([1.0, 1e-1, 1e-2, 1e-3, 1e-4])
# The fast ladder ends within half a decade of this tau_out, whatever the cell's own.
_LAST_TAU_OUT = 3e-4
# Past this fast_parameter the term after the leading one is no longer small on the last rung.
_ASYMPTOTIC = 2e-4

_NO_ORBIT = "the paper's map has no 1:1 orbit at this BCL"
_SLOW_BRANCH = "the DI is so short that h stays below h_sldn, where the paper's G does not hold"
_FLAT = "psi is almost flat at its top (kappa near 1, little memory current), so the law sets in too late"


class _Foot(NamedTuple):
    """Where ladders start: a row for each rung of each BCL, still with the cell as it was given."""

    cells: Records
    bcl: Floats
    delta: Floats
    own: Orbits  # of the cell's own paper map
    apd: Floats  # of the map under test


def ladders(cell: Cell, bcl: ArrayLike = DEFAULT_BCLS, *, paper_map: PaperMap | None = None) -> Result:
    """The fast, gate, drift, joint and corrected ladders of the steady beat, for both shapes at each `bcl`.

    The table `rates` holds the measured order and coefficient beside the predicted ones, and `rungs` the
    errors. `paper_map` takes the place of the cell's own map.
    """
    given, bcls = checked_map(cell, paper_map), checked_bcls(bcl)
    climbs: dict[tuple[str, str], Rungs] = {}
    for shape in SHAPES:
        foot = _foot(cell.replace(shape=shape), given, bcls)
        climbs["fast", shape], climbs["corrected", shape] = _fast(foot)
        climbs["gate", shape], climbs["drift", shape] = _gate(foot), _drift(foot)
        climbs["joint", shape] = _joint(foot)
    rates, rungs = [], []
    for name in ("fast", "gate", "drift", "joint", "corrected"):
        for shape in SHAPES:
            for position, period in enumerate(bcls.tolist()):
                own = climbs[name, shape].take(slice(position * len(DELTAS), (position + 1) * len(DELTAS)))
                place = {"ladder": name, "shape": shape, "bcl": period}
                rates.append(place | judge(name, shape, own)._asdict())
                rungs += [
                    place | {"delta": delta, "error": error, "predicted": predicted}
                    for delta, error, predicted in zip(own.delta, own.error, own.predicted, strict=True)
                ]
    tables = {
        "rates": Table.from_rows(rates, RATES_UNITS),
        "rungs": Table.from_rows(rungs, {"error": "ms", "predicted": "ms"}),
    }
    return Result("ladders", tables, {"models": model_settings(cell, given), "bcl": bcls})


def _foot(cell: Cell, given: PaperMap, bcls: Floats) -> _Foot:
    bcl, own = bcls.repeat(len(DELTAS)), cell_to_map(cell)
    own_orbits, given_orbits = (orbits_of(m, to_records(m).repeat(len(bcl)), bcl) for m in (own, given))
    cells = make_records(Cell, cell.as_dict()).repeat(len(bcl))
    return _Foot(cells, bcl, np.tile(DELTAS, len(bcls)), own_orbits, given_orbits.apd)


def _fast(foot: _Foot) -> tuple[Rungs, Rungs]:
    """ODE - limit and ODE - corrected, as tau_in, tau_out and t_stim shrink."""
    delta = foot.delta * _fast_start(foot.cells)
    cells = _scaled(foot.cells, FAST_TIMES, delta)
    ode, limit, corrected = (
        orbits_of(kind(default_cell()), cells, foot.bcl) for kind in (ODE, LimitMap, CorrectedMap)
    )
    fast = _against_the_ode(cells, delta, ode, limit, limit.apd)
    return fast, fast._replace(error=ode.apd - corrected.apd, factor=np.full(len(cells), np.nan))


def _gate(foot: _Foot) -> Rungs:
    """The gate part, as tau_in and kappa shrink. The BCL grows with a_max, so that the DI stays."""
    cells, shift = _lower_gate(foot.cells, foot.delta)
    held = held_orbits(cells, foot.bcl + shift, foot.own.state[:, 1])
    predicted = predictions.gate_error(cells, foot.own.di, foot.own.state)
    rungs = Rungs.plain(foot.delta, held.apd - shift - foot.apd, predicted)
    return _with_the_paper(rungs, foot)


def _drift(foot: _Foot) -> Rungs:
    """The drift part, as the pump slows down. Less charge comes in, so that c stays."""
    c = foot.own.state[:, 1]
    cells = _slower_pump(foot.cells, foot.delta, foot.bcl, c)
    limit = orbits_of(LimitMap(default_cell()), cells, foot.bcl)
    held = held_orbits(cells, foot.bcl, c)
    rungs = Rungs.plain(foot.delta, limit.apd - held.apd, predictions.drift_error(cells, held.di, held.state))
    return (
        rungs.excused(np.isnan(c), _NO_ORBIT)
        .excused(np.isinf(cells.beta) | (c == 0), "the cell has no memory, so there is no drift")
        .excused(limit.status == Status.NO_ORBIT, "the limit map has no 1:1 orbit at this BCL")
    )


def _joint(foot: _Foot) -> Rungs:
    """ODE - paper, as all three shrink. The fast error is the slowest to vanish, so it is the prediction."""
    delta = foot.delta * _fast_start(foot.cells)
    slow = np.minimum(foot.delta, delta)
    cells, shift = _lower_gate(_scaled(foot.cells, FAST_TIMES, delta), slow)
    bcl = np.where(np.isnan(foot.own.apd), np.nan, foot.bcl + shift)
    cells = _slower_pump(cells, slow, bcl, foot.own.state[:, 1])
    ode, limit = (orbits_of(kind(default_cell()), cells, bcl) for kind in (ODE, LimitMap))
    rungs = _against_the_ode(cells, delta, ode, limit, foot.apd + shift)
    return _with_the_paper(rungs, foot)


def _against_the_ode(cells: Records, delta: Floats, ode: Orbits, limit: Orbits, apd: Floats) -> Rungs:
    factor, logarithm = predictions.fast_error(cells, limit.di, limit.state)
    return (
        Rungs.plain(delta, ode.apd - apd, factor)
        ._replace(logarithm=logarithm)
        .excused(predictions.fast_parameter(cells, limit.di, limit.state) > _ASYMPTOTIC, _FLAT)
        .excused(ode.status == Status.NO_ORBIT, "the ODE has no 1:1 orbit at this BCL")
        .excused(limit.status == Status.NO_ORBIT, "the limit map has no 1:1 orbit at this BCL")
    )


def _with_the_paper(rungs: Rungs, foot: _Foot) -> Rungs:
    """Excuse the BCLs at which even the cell's own paper map is not its limit."""
    h = -np.expm1(-foot.own.di / foot.cells.tau_open)
    return rungs.excused(h <= h_sldn(foot.cells), _SLOW_BRANCH).excused(np.isnan(h), _NO_ORBIT)


def _fast_start(cells: Records) -> Floats:
    return 10.0 ** np.round(np.log10(_LAST_TAU_OUT / (DELTAS[-1] * cells.tau_out)))


def _lower_gate(cells: Records, delta: Floats) -> tuple[Records, Floats]:
    """Cells whose h_min is `delta` times as high, and what that adds to a_max. The rest of the map stays."""
    return _scaled(cells, ("tau_in", "kappa"), delta), -cells.tau_sclose * np.log(delta)


def _slower_pump(cells: Records, delta: Floats, bcl: Floats, c: Floats) -> Records:
    slower = _scaled(cells, ("tau_pump",), 1 / delta)
    # Where the pump empties the cell between beats, c does not tell the charge.
    slower.epsilon = np.where(c > 0, predictions.pumped_from(slower, c, bcl) - c, 0.0)
    return slower


def _scaled(cells: Records, names: tuple[str, ...], factor: Floats) -> Records:
    scaled = cells.copy()
    for name in names:
        scaled[name] *= factor
    return scaled
