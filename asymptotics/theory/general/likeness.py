"""How like the paper's A = G(D) + Phi(c) a cell's limit map is. Here the paper's map is fitted to it."""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares, nnls

from asymptotics.theory.limit import LimitMap
from ionic.base.arrays import Floats
from ionic.cell.forms.cell import CellWithForms
from ionic.cell.parameters import Cell
from ionic.core.batch import Batch
from ionic.core.population import Population
from ionic.core.schedule import MAX_INTERVAL
from ionic.periodic.orbits import find_orbits
from mapping.maps.paper import PaperMap

FITTED_LABEL = "paper map, fitted to the limit"
# Memory counts as additive if no APD is further from the best sum than this share of what c changes.
ADDITIVE = 0.01

_BCLS, _DIS, _LEVELS = 33, 25, 9
_NO_MEMORY = 1e-3  # ms
_AT_ONCE = 1e-6  # an interval, in ms, that ends while its beat lasts
_LEAST_TIME = 1e-9  # ms, for a term that the fit has no use for
# Of the logarithms of tau_open, beta, and how far alpha is below the most that G allows.
_BOUNDS = np.log([[1e-2, 1e-9, 1e-9], [1e3, 1e3, 20]])
_STARTS = np.log(list(itertools.product((0.5, 1, 2), (1e-3, 0.1, 1, 10), (0.02, 0.2, 2))))
_REFINED = 4


class Likeness(NamedTuple):
    """The limit's APD, with a row for each DI and a column for each c at the stimulus, and two fits to it."""

    di: Floats
    c: Floats
    apd: Floats
    additive: Floats  # the best sum of any function of D and any function of c
    fitted: Floats  # the best G + Phi in the paper's form
    paper_map: PaperMap
    # What the best sum leaves, at worst, if the gate reopens from one level whatever c is, as in the paper.
    of_the_forms: float

    @property
    def memory(self) -> float:
        """The most that c changes the APD by at one DI, in ms."""
        return float(np.ptp(self.apd, axis=1).max())

    def summary(self) -> dict[str, float | str]:
        paper, additive = self.apd - self.fitted, self.apd - self.additive
        whole, own = (part <= ADDITIVE * self.memory for part in (np.abs(additive).max(), self.of_the_forms))
        is_additive = "yes" if whole else "but for the gate" if own else "no"
        return {
            "paper_rms": math.sqrt(np.mean(paper**2)),
            "paper_worst": float(np.abs(paper).max()),
            "additive_rms": math.sqrt(np.mean(additive**2)),
            "additive_worst": float(np.abs(additive).max()),
            "of_the_forms": self.of_the_forms,
            "memory": self.memory,
            "is_additive": is_additive if self.memory > _NO_MEMORY else "no memory",
        }


def likeness(cell: Cell | CellWithForms, shortest: float, longest: float) -> Likeness | None:
    """Over every pair of a DI and a c of the stable 1:1 beats between these BCLs. None if they are few."""
    limit = Population(LimitMap(cell))  # type: ignore[arg-type]
    orbits = find_orbits(limit.copies(_BCLS), np.geomspace(shortest, longest, _BCLS))
    if orbits.stable.sum() < 2:
        return None
    rests, levels = orbits.di[orbits.stable], orbits.state[orbits.stable, 2]
    di, c = np.geomspace(rests.min(), rests.max(), _DIS), np.linspace(levels.min(), levels.max(), _LEVELS)

    def answers(h: Floats, interval: float) -> Batch:
        states = np.column_stack([part.ravel() for part in np.broadcast_arrays(0.0, h, c)])
        return limit.copies(len(states)).run([interval], states)

    closed = answers(np.ones(1), _AT_ONCE).states[:, 1, 1]
    apd, levelled = (
        answers(1 - (1 - start) * np.exp(-di[:, None] / cell.tau_open), MAX_INTERVAL).apd.reshape(
            _DIS, _LEVELS
        )
        for start in (closed, closed.mean())
    )
    captured = np.isfinite(apd + levelled).all(axis=1)
    if captured.sum() < _DIS // 2:
        return None
    di, apd, levelled = di[captured], apd[captured], levelled[captured]
    paper_map = _fitted(cell, di, c, apd)
    fitted = paper_map.G(di)[:, None] + paper_map.Phi(c)
    return Likeness(
        di, c, apd, _best_sum(apd), fitted, paper_map, np.abs(levelled - _best_sum(levelled)).max()
    )


def _best_sum(apd: Floats) -> Floats:
    return apd.mean(axis=1, keepdims=True) + apd.mean(axis=0) - apd.mean()


def _fitted(cell: Cell | CellWithForms, di: Floats, c: Floats, apd: Floats) -> PaperMap:
    """Least squares. a_max and the two closing times enter linearly, and are solved for at each trial."""

    def shapes(x: Floats) -> dict[str, float]:
        tau_open = cell.tau_open * math.exp(x[0])
        return {
            "tau_open": tau_open,
            "beta": math.exp(x[1]),
            "alpha": math.exp(min(di[0] / tau_open, 500) - math.exp(x[2])),
        }

    def solved(x: Floats) -> tuple[Floats, Floats]:
        tau_open, beta, alpha = shapes(x).values()
        recovery = np.log1p(-alpha * np.exp(-di[:, None] / tau_open))
        terms = np.broadcast_arrays(1.0, recovery, np.log1p(np.expm1(-c) / (1 + beta)))
        matrix = np.column_stack([term.ravel() for term in terms])
        times = nnls(matrix, apd.ravel())[0]
        return times, matrix @ times - apd.ravel()

    def misses(x: Floats) -> Floats:
        return solved(x)[1]

    starts = sorted(_STARTS, key=lambda x: np.linalg.norm(misses(x)))[:_REFINED]
    best = min(
        (least_squares(misses, x, bounds=_BOUNDS, max_nfev=60) for x in starts), key=lambda fit: fit.cost
    )
    times = dict(
        zip(("a_max", "tau_fclose", "tau_sclose"), np.maximum(solved(best.x)[0], _LEAST_TIME), strict=True)
    )
    pump = {name: getattr(cell, name) for name in ("epsilon", "tau_pump", "pump_power")}
    return PaperMap(**times, **shapes(best.x), **pump).named(PaperMap.name, FITTED_LABEL)
