"""The maps against the ODE beat by beat, through changes of rate and irregular pacing."""

import numpy as np
from matplotlib.figure import Figure

from asymptotics.jobs.budget.job import finest_ode
from asymptotics.jobs.compare.drawing import beats_figure
from asymptotics.jobs.compare.job import compare
from asymptotics.jobs.ladders.job import fast_cells, fast_deltas, fast_rungs
from asymptotics.jobs.ladders.orders import RATES_UNITS, Outcome, Rungs, judge
from asymptotics.jobs.validate.checks import Check, Findings, Subject
from asymptotics.models.together import maps_beside
from asymptotics.storage.results import Result
from asymptotics.theory import predictions
from asymptotics.theory.limit import LimitMap
from ionic.base.errors import RestitutionError
from ionic.cell.ode import ODE
from ionic.cell.parameters import Cell
from ionic.core.beats import BeatTable
from ionic.core.parameters import to_records
from ionic.core.population import Population
from ionic.core.schedule import MAX_INTERVAL, Schedule
from ionic.core.table import Table

TITLE = "Beat by beat"
_STIMULI_A_STAGE = 40
_CLAIM = "Each beat of the ODE tends to the limit map's as predicted"
_GOLDEN = (5**0.5 - 1) / 2


def _figure(result: Result) -> Figure | None:
    return beats_figure(result, beside=True) if "beats" in result.tables else None


FIGURES = {"beats": _figure}


def compute(subject: Subject) -> Findings:
    cell, schedule = subject.cell, _schedule(subject.bcl[len(subject.bcl) // 2])
    outcome = Outcome.NOT_APPLICABLE
    try:
        ODE(cell).pace(schedule)
        outcome = Outcome.FAILED  # from here on, what stops is a map
        compared = compare(cell, schedule, maps=maps_beside(cell, subject.paper_map))
    except RestitutionError as error:
        return Findings({}, [Check(_CLAIM, outcome, str(error))])
    tables = {name: compared[name] for name in ("beats", "summary", "disagreements")}
    rungs = _one_step_ladder(cell, compared.beats("limit"))
    if rungs is None:
        return Findings(
            tables, [Check(_CLAIM, Outcome.NOT_APPLICABLE, "no stimulus gives a beat on every rung")]
        )
    rate = judge("fast", cell.shape, rungs)
    tables["beat_rates"] = Table.from_rows([rate._asdict()], RATES_UNITS)
    tables["beat_rungs"] = Table.from_rows(rungs.as_rows(), {"error": "ms", "predicted": "ms"})
    ratio = rate.coefficient / rate.predicted_coefficient
    detail = rate.note or f"order {rate.order:.3f}, and {ratio:.3f} times the predicted coefficient"
    return Findings(tables, [Check(_CLAIM, Outcome(rate.outcome), detail)])


def _schedule(bcl: float) -> Schedule:
    """From rest at `bcl`, then faster, then irregular, with intervals from half of `bcl` to 1.5 times it."""
    irregular = 0.5 + np.arange(_STIMULI_A_STAGE) * _GOLDEN % 1
    return Schedule(
        np.minimum(bcl * np.r_[np.repeat([1.0, 0.75], _STIMULI_A_STAGE), irregular], MAX_INTERVAL)
    )


def _one_step_ladder(cell: Cell, limit: BeatTable) -> Rungs | None:
    """The mean of ODE - limit over single beats, from the states that the limit map went through."""
    whole = np.isfinite(limit.apd)
    if not whole.any():
        return None
    states = np.column_stack([limit.states[name][whole] for name in LimitMap.state_names])
    cells, deltas = to_records(cell).repeat(len(states)), fast_deltas(cell)
    ladder = [fast_cells(cells, np.full(len(cells), delta)) for delta in deltas]
    # The limit map's wait is 0 at a beat, as the ODE's v is.
    runs = [Population(finest_ode(cell), rung).run([MAX_INTERVAL], states) for rung in ladder]
    errors = np.array([run.apd[:, 0] for run in runs]) - limit.apd[whole]
    shared = np.isfinite(errors).all(axis=0)
    if not shared.any():
        return None
    end = predictions.plateau_end(
        cells, predictions.pumped_for(cells, states[:, 2] + cell.epsilon, limit.apd[whole])
    )
    beats = [
        fast_rungs(rung, np.full(len(cells), delta), error, end, np.ones(len(cells))).take(
            np.flatnonzero(shared)
        )
        for rung, delta, error in zip(ladder, deltas, errors, strict=True)
    ]
    factor, predicted = np.array([[own.factor.mean(), own.predicted.mean()] for own in beats]).T
    with np.errstate(invalid="ignore"):
        rungs = Rungs.of(deltas, errors[:, shared].mean(axis=1), factor, predicted / factor)
    return rungs._replace(excuse=np.array([max(own.excuse) for own in beats], object))
