"""The whole fit: the paper's steps, their joint refinement, its uniqueness, and the earlier maps."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtri
from threadpoolctl import threadpool_limits

from ionic.base.errors import InputError, as_positive, require_known
from ionic.core.beats import BeatTable
from ionic.core.table import Table
from ionic.models.model import Model
from mapping.fitting.descent import Solution, descend
from mapping.fitting.findings import (
    DETERMINED,
    FIXED,
    UNDETERMINED,
    parameter_table,
    ranking_table,
    shared_tables,
)
from mapping.fitting.forms import EARLIER, G_ALONE, PAPER
from mapping.fitting.observations import ALTERNANS, BLOCK, UNDEFINED, Data, Observations, gather
from mapping.fitting.search import POLISHING, SETTLING, best_fit
from mapping.fitting.steps import NO_MEMORY, Steps, four_steps
from mapping.fitting.uniqueness import (
    LEVEL,
    Intervals,
    combinations,
    critical,
    profile_intervals,
)
from mapping.maps.paper import TABLE_1, PaperMap

_SPARE = 2  # beats beyond the number of unknowns
# An undetermined parameter is drawn towards Table 1 as if its logarithm were known to within this.
_PULL = 3.0
_LEAST_SPREAD, _LONGEST_APD = 0.01, 20_000.0  # ms


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What `fit_map` found.

    Attributes
    ----------
    map : PaperMap
        The fitted map.
    rms : float
        The root mean square of the residuals in APD, in ms.
    undetermined : tuple of str
        The parameters that the data do not determine. Their values in `map` are one choice of many.
    combinations : mapping of str to float
        The products and ratios that are known although their factors are undetermined.
    earlier : mapping of str to Model
        The earlier maps, by name, fitted to the same data. It is empty after the steps alone.
    tables : mapping of str to Table
        The `parameters` with their intervals, the `ranking` of the maps, the fitted `beats`, and the others
        that docs/fitting.md lists.
    """

    map: PaperMap
    rms: float
    undetermined: tuple[str, ...]
    combinations: Mapping[str, float]
    earlier: Mapping[str, Model]
    tables: Mapping[str, Table]


def fit_map(
    data: BeatTable | Table | Sequence[BeatTable | Table],
    *,
    fixed: Mapping[str, float] | None = None,
    steps_only: bool = False,
) -> Fit:
    """Fit the paper's map to measured beats or restitution points.

    Parameters
    ----------
    data : BeatTable, Table or a sequence of them
        Runs of consecutive beats, or tables of points with the columns protocol ("dynamic" or "s1s2"), bcl,
        di and apd. Times are in ms.
    fixed : mapping of str to float, optional
        Parameters that keep these values, in the units of `PaperMap`.
    steps_only : bool, default False
        Stop after the paper's four steps, without the joint refinement, its intervals and the earlier maps.
        Only tau_open can then be fixed.

    Returns
    -------
    Fit
        The map, how well it fits, and which parameters the data determine.

    Examples
    --------
    >>> from asymptotics import portrait
    >>> from mapping import TABLE_1, fit_map
    >>> simulated = portrait(TABLE_1).beats("paper")
    >>> round(fit_map(simulated).map.tau_open) == TABLE_1.tau_open
    True
    """
    fixed = _checked_fixed(fixed or {}, steps_only)
    pooled = gather(list(data) if isinstance(data, list | tuple) else [data])  # type: ignore[list-item]
    _require_enough(pooled.rows)
    # Trials stray to where the maps overflow. On matrices this narrow, BLAS's threads lose time.
    with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
        steps = four_steps(pooled, fixed.get("tau_open", TABLE_1.tau_open))
        return _of_steps(pooled, steps) if steps_only else _refined(pooled, steps, fixed)


def _checked_fixed(fixed: Mapping[str, float], steps_only: bool) -> dict[str, float]:
    require_known("parameter", fixed, PAPER.usual)
    if steps_only and fixed.keys() - {"tau_open"}:
        raise InputError("the steps alone can hold only tau_open fixed; leave the others to the joint fit")
    return {name: as_positive(name, value) for name, value in fixed.items()}


def require_beats(count: int, detail: str = "") -> None:
    """Refuse a number of beats or points that not even G can be fitted to."""
    least = len(G_ALONE.usual) + _SPARE
    if count < least:
        raise InputError(
            f"too few points for eight parameters: {count}{detail}; the map needs "
            f"{len(PAPER.usual) + _SPARE} or more and G alone {least}, at different DIs"
        )


def _require_enough(rows: Observations) -> None:
    aside = np.isin(rows.use, (BLOCK, ALTERNANS)).sum()
    require_beats(rows.fitted.sum(), f", after {aside} beats outside 1:1 were set aside" if aside else "")
    if (usual := np.median(rows.apd[rows.fitted])) > _LONGEST_APD:
        raise InputError(
            f"the usual APD is {usual:.3g} ms, which is no heartbeat; check the unit (`time_unit`)"
        )
    for name, values in (("DI", rows.di[rows.fitted]), ("APD", rows.apd[rows.fitted])):
        if np.ptp(values) < _LEAST_SPREAD:
            raise InputError(
                f"every beat has the same {name}, {values[0]:.5g} ms, which determines no parameter; "
                "the data need several BCLs, or S2 beats"
            )


def _of_steps(data: Data, steps: Steps) -> Fit:
    if "a_max" not in steps.found:
        raise InputError(
            "the steps begin with S1-S2 slopes at two or more DIs, which these data lack; "
            "add S2 beats, or use the joint fit"
        )
    values = {name: getattr(steps.map, name) for name in PAPER.usual}
    undefined = data.rows.fitted & np.isnan(steps.map.G(data.rows.di))
    data = data._replace(rows=data.rows._replace(use=np.where(undefined, UNDEFINED, data.rows.use)))
    best = best_fit(PAPER if steps.map.epsilon else G_ALONE, data.rows, values)
    status = {name: DETERMINED for name in steps.found if name not in steps.vague} | {"tau_open": FIXED}
    tables = {"parameters": parameter_table(values, {}, status, steps)}
    return _fit(values, best, {}, {}, tables | shared_tables(data, steps, best))


def _refined(data: Data, steps: Steps, fixed: dict[str, float]) -> Fit:
    # A portrait's summary has the time constants of its transients, but not their beats.
    timed = not data.rows.runs and "tau_pump" in steps.found
    held = ({"tau_pump": steps.found["tau_pump"]} if timed else {}) | fixed
    first = _with_or_without_memory(data, steps, held)
    if first.squares == math.inf:
        raise InputError(
            "G is undefined at the shortest DI of these data, whatever the free parameters; "
            "fix a smaller alpha, or none"
        )
    found = profile_intervals(first)
    best = _plainest(found)
    values = NO_MEMORY | best.values | ({} if best.problem.form.decay else {"epsilon": 0.0})
    ends = dict(zip(best.problem.names, found.ends.tolist(), strict=True))
    status = {name: DETERMINED for name in (*ends, *held) if name not in found.undetermined}
    others = [
        best_fit(form, data.rows, {})
        for form in EARLIER
        if np.isfinite(data.rows.cycle).all() or not (form.decay or "bcl_half" in form.usual)
    ]
    others = [other for other in others if other.freedom >= _SPARE and other.squares < math.inf]
    tables = {
        "parameters": parameter_table(values, ends, status | dict.fromkeys(fixed, FIXED), steps),
        "ranking": ranking_table([found.best, *others]),
        **shared_tables(data, steps, best),
    }
    earlier = {other.problem.form.kind.name: other.problem.form.kind(**other.values) for other in others}
    return _fit(values, best, combinations(found, values), earlier, tables)


def _with_or_without_memory(data: Data, steps: Steps, fixed: dict[str, float]) -> Solution:
    """The whole map if the data can show memory and an F test finds that they do; else G alone."""
    rows = data.rows
    alone = best_fit(G_ALONE, rows, fixed)
    unknowns = len(PAPER.usual) - len(fixed) + rows.runs
    one_rate = not rows.runs and len(np.unique(data.points["bcl"])) == 1
    if one_rate or rows.fitted.sum() < unknowns + _SPARE:
        return alone
    whole = best_fit(PAPER, rows, fixed, [steps.map.as_dict()] if "beta" in steps.found else [])
    whole = descend(whole, SETTLING)  # the valley of tau_sclose, beta and epsilon can be long and bent
    added = len(whole.x) - len(alone.x)
    if "epsilon" in fixed or not added:
        return whole
    gain = (alone.squares - whole.squares) / (added * whole.variance)
    return whole if gain > fdtri(added, whole.freedom, LEVEL) else alone


def _plainest(found: Intervals) -> Solution:
    """An undetermined parameter drifts to an extreme. This fit is as good, with values nearer Table 1's."""
    best, problem = found.best, found.best.problem
    loose = np.r_[np.isin(problem.names, found.undetermined), np.zeros(problem.starts)]
    if not loose.any():
        return best
    pull = loose * math.sqrt(best.variance) / _PULL, problem.unknowns(TABLE_1.as_dict(), 0.0)
    plain = descend(best, POLISHING, pull=pull)
    return plain if plain.squares < best.squares + critical(best.freedom) ** 2 * best.variance else best


def _fit(
    values: dict[str, float], best: Solution, known: dict[str, float], earlier: Any, tables: dict[str, Table]
) -> Fit:
    parameters = tables["parameters"]
    undetermined = tuple(parameters["name"][parameters["status"] == UNDETERMINED].tolist())
    return Fit(
        map=PaperMap(**values),
        rms=best.rms,
        undetermined=undetermined,
        combinations=known,
        earlier=earlier,
        tables=tables,
    )
