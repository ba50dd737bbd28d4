"""What a fit found, as the tables that docs/fitting.md lists."""

import math

import numpy as np

from ionic.core.table import Table, unit_of
from mapping.fitting.descent import LEAST_NOISE, Solution
from mapping.fitting.forms import PAPER
from mapping.fitting.observations import NO_RUN, S1, Data
from mapping.fitting.steps import Steps, s12_rms
from mapping.fitting.uniqueness import (
    eigen_rows,
    rms_along,
)

DETERMINED, UNDETERMINED, FIXED = "determined", "undetermined", "fixed"
_TAU_OPEN = np.geomspace(30, 3000, 17)


def parameter_table(
    values: dict[str, float], ends: dict[str, list[float]], status: dict[str, str], steps: Steps
) -> Table:
    return Table.from_rows(
        {
            "name": name,
            "value": values[name],
            **dict(zip(("low", "high"), ends.get(name, (math.nan, math.nan)), strict=True)),
            "unit": unit_of(name),
            "status": status.get(name, UNDETERMINED),
            "steps": steps.map.tau_open if name == "tau_open" else steps.found.get(name, math.nan),
        }
        for name in PAPER.usual
    )


def ranking_table(fits: list[Solution]) -> Table:
    """By Akaike's criterion, corrected for few beats. The noise counts as one more unknown."""
    beats = len(fits[0].problem.apd)
    unknowns, rms = np.array([len(fit.x) for fit in fits]), np.array([fit.rms for fit in fits])
    penalty = 2 * (unknowns + 1) * beats / np.maximum(beats - unknowns - 2, 0.5)
    aic = 2 * beats * np.log(np.maximum(rms, LEAST_NOISE)) + penalty
    names = [fit.problem.form.kind.name for fit in fits]
    table = Table(
        {"model": names, "unknowns": unknowns, "rms": rms, "delta_aic": aic - aic.min()}, {"rms": "ms"}
    )
    return table.select(np.argsort(aic, kind="stable"))


def shared_tables(data: Data, steps: Steps, best: Solution) -> dict[str, Table]:
    rows, problem = data.rows, best.problem
    fitted = np.full(len(rows.apd), math.nan)
    fitted[rows.fitted] = problem.apd - problem.paced(best.x).residual
    protocol = np.select([rows.run != NO_RUN, rows.first], ["beats", "dynamic"], "s1s2")
    di = np.where(rows.first & (rows.run != NO_RUN), math.nan, rows.di)
    beats = {"protocol": protocol, "cycle": rows.cycle, "di": di, "apd": rows.apd, "fitted": fitted}
    joint = rms_along(best, "tau_open", _TAU_OPEN) if "tau_open" in problem.names else _TAU_OPEN * math.nan
    scan = {"tau_open": _TAU_OPEN, "s12_rms": s12_rms(data, _TAU_OPEN), "rms": joint}
    hessian = eigen_rows("joint", problem.names, best.jacobian, len(problem.apd)) if problem.names else []
    return {
        **({"hessian": Table.from_rows(hessian + steps.hessian)} if hessian + steps.hessian else {}),
        "tau_open": Table(scan, {"rms": "ms"}),
        **steps.tables,
        "beats": Table(beats | {"use": rows.use}, {"fitted": "ms"}).select(rows.use != S1),
    }
