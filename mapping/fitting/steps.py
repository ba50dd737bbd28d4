"""The paper's four steps, with its approximations S12 = G'(D) and c = epsilon tau_pump/B."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares
from scipy.optimize.elementwise import find_root

from ionic.base.arrays import Floats
from ionic.core.table import Table
from mapping.fitting.features import s12_slopes, steady_beats
from mapping.fitting.observations import Data
from mapping.fitting.uniqueness import WIDEST, covariance, critical, eigen_rows
from mapping.maps.paper import TABLE_1, PaperMap
from mapping.protocols.analysis import dynamic_slope

# Without memory the last three have no effect. The large beta lets the map have a cell.
NO_MEMORY = {"epsilon": 0.0, "beta": 100.0, "tau_sclose": TABLE_1.tau_sclose, "tau_pump": TABLE_1.tau_pump}
_GRID, _CURVE = 13, 200
_SAME_BCL = 0.01  # a fraction of the shortest
_LEAST_SIZE = 1e-3  # ms


class Steps(NamedTuple):
    """`found` has what the data allowed a step for, and `map` has stand-ins for the rest."""

    map: PaperMap
    found: dict[str, float]
    vague: list[str]  # found, but not to within a factor of WIDEST
    tables: dict[str, Table]
    hessian: list[dict[str, Any]]


class _Curve(NamedTuple):
    """The least-squares fit of size * shape(others)."""

    values: Floats  # the size, then the others
    residuals: Floats
    jacobian: Floats  # in their logarithms

    def vague(self, *names: str) -> list[str]:
        freedom = len(self.residuals) - len(self.values)
        if freedom < 1:
            return list(names)
        variance = max(float(self.residuals @ self.residuals) / freedom, 1e-16)
        errors = np.sqrt(covariance(self.jacobian, variance).diagonal())
        return list(itertools.compress(names, 2 * critical(freedom) * errors > math.log(WIDEST)))


def four_steps(data: Data, tau_open: float) -> Steps:
    """S12 gives tau_fclose and alpha; S_dyn tau_sclose, beta and epsilon tau_pump; then the other two."""
    di, s12 = s12_slopes(data)
    bcl, apd, tau, transients = steady_beats(data)
    tables = {"s12": Table({"di": di, "s12": s12}), "transients": transients}
    found: dict[str, float] = {}
    vague, hessian = [], []
    tau_pump = float(np.median(tau[np.isfinite(tau)])) if np.isfinite(tau).any() else TABLE_1.tau_pump
    fitted = TABLE_1.replace(**NO_MEMORY | {"tau_open": tau_open, "tau_pump": tau_pump})

    if len(np.unique(di)) >= 2:
        first = _step_1(di, s12, tau_open)
        found |= dict(zip(("tau_fclose", "alpha"), first.values.tolist(), strict=True))
        vague += first.vague("tau_fclose", "alpha")
        hessian += eigen_rows("s12", ("tau_fclose", "alpha"), first.jacobian, len(di))
        fitted = fitted.replace(**found)

    with np.errstate(all="ignore"):
        s_dyn = dynamic_slope(bcl, apd, _SAME_BCL * bcl.min(initial=math.inf))
        excess = (s_dyn - fitted.G_slope(bcl - apd)) / (s_dyn + 1) if found else s_dyn * math.nan
    known = np.isfinite(excess)
    if len(np.unique(bcl[known])) >= 3:
        second = _step_2(bcl[known], excess[known])
        tau_sclose, charge, beta = second.values.tolist()
        found |= {"tau_sclose": tau_sclose, "epsilon": charge / tau_pump, "beta": beta}
        vague += second.vague("tau_sclose", "epsilon", "beta")
        hessian += eigen_rows("s_dyn", ("tau_sclose", "epsilon", "beta"), second.jacobian, known.sum())
        fitted = fitted.replace(**found)

    if found and (a_max := _step_3(fitted, data, bcl, apd)) > 0:
        found["a_max"] = a_max
        vague += ["a_max"] if {"tau_sclose", "beta"} & set(vague) else []
    if np.isfinite(tau).any():
        found["tau_pump"] = tau_pump
    elif "epsilon" in found:
        vague.append("epsilon")
    fitted = fitted.replace(**found)
    tables["steady"] = Table(
        {"bcl": bcl, "di": bcl - apd, "apd": apd, "s_dyn": s_dyn, "excess": excess, "tau": tau}
    )
    return Steps(fitted, found, vague, tables | _curves(fitted, found, di, bcl), hessian)


def s12_rms(data: Data, tau_open: Floats) -> Floats:
    """The residual of step 1 at each `tau_open`."""
    di, s12 = s12_slopes(data)
    if len(np.unique(di)) < 2:
        return tau_open * math.nan
    return np.array([np.sqrt(np.mean(_step_1(di, s12, value).residuals ** 2)) for value in tau_open])


def _step_1(di: Floats, s12: Floats, tau_open: float) -> _Curve:
    def shape(alpha: float) -> Floats:
        closed = alpha * np.exp(-di / tau_open)
        return closed / (1 - closed) / tau_open

    largest = math.exp(min(di.min() / tau_open, 50))  # beyond it G is undefined at the shortest DI
    return _fit_curve(shape, s12, [(1e-3, 0.999 * largest)])


def _step_2(bcl: Floats, excess: Floats) -> _Curve:
    def shape(charge: float, beta: float) -> Floats:
        return _excess(bcl, charge, beta)

    return _fit_curve(shape, excess, [(0.01 * bcl.min(), 10 * bcl.max()), (1e-3, 100.0)])


def _excess(bcl: Floats, charge: float, beta: float) -> Floats:
    """(S_dyn - S12)/(S_dyn + 1) over tau_sclose, where `charge` is epsilon tau_pump."""
    left = np.exp(-charge / bcl)
    return charge / bcl**2 * left / (left + beta)


def _step_3(fitted: PaperMap, data: Data, bcl: Floats, apd: Floats) -> float:
    """The height that fits the steady beats or, if there are none, the S1-S2 curves."""
    di = bcl - apd
    if not len(bcl):
        di, apd, bcl = data.points["di"], data.points["apd"], np.full(data.points.rows, math.inf)
    gap = apd - fitted.G(di) - fitted.Phi(fitted.epsilon * fitted.tau_pump / bcl)
    return fitted.a_max + float(np.nanmean(gap)) if np.isfinite(gap).any() else math.nan


def _fit_curve(shape: Callable[..., Floats], y: Floats, limits: list[tuple[float, float]]) -> _Curve:
    """The size is solved for at each trial of the others, which start from the best point of a grid."""

    def sized(logs: Floats) -> tuple[float, Floats]:
        unit = shape(*np.exp(logs))
        size = max(float(unit @ y) / max(float(unit @ unit), 1e-300), _LEAST_SIZE)
        return size, size * unit - y

    low, high = np.log(limits).T
    grid = np.array(list(itertools.product(*np.linspace(low, high, _GRID + 2)[1:-1].T)))
    start = min(grid, key=lambda logs: np.square(sized(logs)[1]).sum())
    logs = least_squares(lambda logs: sized(logs)[1], start, bounds=(low, high), gtol=1e-14).x
    size, residuals = sized(logs)
    steps = 1e-6 * np.eye(len(logs))
    slopes = [size * (shape(*np.exp(logs + h)) - shape(*np.exp(logs - h))) / 2e-6 for h in steps]
    return _Curve(np.r_[size, np.exp(logs)], residuals, np.column_stack([residuals + y, *slopes]))


def _curves(fitted: PaperMap, found: Mapping[str, float], di: Floats, bcl: Floats) -> dict[str, Table]:
    """The fitted curves, over the range of the data."""
    di = np.linspace(di.min(), di.max(), _CURVE) if "alpha" in found else di[:0]
    bcl = np.linspace(bcl.min(), bcl.max(), _CURVE) if "a_max" in found and len(bcl) > 1 else bcl[:0]
    charge = fitted.epsilon * fitted.tau_pump

    def overrun(di: Floats, bcl: Floats) -> Floats:
        """Zero at the steady DI. Where G is undefined the DI is too short."""
        return np.fmax(di + fitted.G(di) + fitted.Phi(charge / bcl) - bcl, -bcl)

    steady = find_root(overrun, (0.0, bcl), args=(bcl,)).x
    excess = fitted.tau_sclose * _excess(bcl, charge, fitted.beta) if "beta" in found else bcl * math.nan
    return {
        "s12_curve": Table({"di": di, "s12": fitted.G_slope(di)}),
        "steady_curve": Table({"bcl": bcl, "di": steady, "apd": bcl - steady, "excess": excess}),
    }
