"""The paper's quantitative statements, each put to one model. docs/claims.md defines the measures."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from asymptotics.jobs.validate.trial import TOLERANCE, Finding, Trial, Verdict, judged, spread
from ionic.base.arrays import Floats
from ionic.cell.ode import ODE
from ionic.core.schedule import MAX_INTERVAL
from ionic.periodic.orbits import find_orbits
from mapping.maps.paper import PaperMap
from mapping.protocols.premature import global_s2, refractory_limit, respond_to_each
from mapping.protocols.slopes import copies
from mapping.protocols.transients import fit_transient

_STEEP, _SHALLOW = 3.0, (0.25, 0.75)  # "3 or even greater", and "on the order of 0.5"
_APART = 1.0  # ms: curves that come no farther apart than this are one curve
_UNSEEN = 1e-3  # ms: a smaller difference between APDs has no sign
_STEP, _BEATS_AFTER_STEP = 100.0, 10
_S2_POINTS = 30
_OTHER_FORMS: tuple[dict[str, Any], ...] = (
    {"shape": "tent"},
    {"shape": "parabola"},
    {"v_sldn": 0.8},
    {"v_sldn": 0.95},
)
_OBSTACLES: dict[str, Callable[[Trial], bool]] = {
    "there is no stable 1:1 orbit": lambda trial: not trial.bcl.size,
    "the cell has no memory": lambda trial: trial.cell.epsilon == 0 or trial.cell.beta == math.inf,
    "the pump is not linear": lambda trial: trial.cell.pump_power != 1,
    "the cell has no paper map": lambda trial: trial.paper is None,
}
_ORBIT, _MEMORY, _LINEAR, _MAP = _OBSTACLES

Claim = Callable[[Trial], Finding]
CLAIMS: dict[str, Claim] = {}


def _claim(statement: str, *obstacles: str) -> Callable[[Claim], Claim]:
    """List a claim in CLAIMS, with the reasons for which it may not apply."""

    def register(measure: Claim) -> Claim:
        @functools.wraps(measure)
        def guarded(trial: Trial) -> Finding:
            reason = next((reason for reason in (_ORBIT, *obstacles) if _OBSTACLES[reason](trial)), None)
            return Finding.none(reason) if reason else measure(trial)

        CLAIMS[statement] = guarded
        return guarded

    return register


@_claim("At fast 1:1 pacing S_dyn is 3 or more while S12 is near 0.5")
def _steep_and_shallow(trial: Trial) -> Finding:
    s_dyn, s12 = trial.slopes.s_dyn, trial.slopes.s12
    steep = (s_dyn >= _STEEP) | (s_dyn < -1)  # past the vertical, the curve bends back
    both = steep & (s12 >= _SHALLOW[0]) & (s12 <= _SHALLOW[1])
    best = int(np.where(both | ~both.any(), np.nan_to_num(np.abs(s_dyn)), 0).argmax())
    verdict = Verdict.HOLDS if both.any() else Verdict.IN_PART if steep.any() else Verdict.FAILS
    detail = f"S_dyn = {s_dyn[best]:.2f} with S12 = {s12[best]:.2f}, at BCL {trial.bcl[best]:g} ms"
    return Finding(verdict, s_dyn[best], detail)


@_claim("Transients are monotonic", _MEMORY)
def _monotonic(trial: Trial) -> Finding:
    # The fall goes on after the last beat that is longer than the one before it.
    rises = [np.flatnonzero(np.diff(beats.apd) > _UNSEEN) for _, beats in trial.transients]
    if not rises:
        return Finding.none("no step keeps 1:1")
    first = np.array([rows[-1] + 1 if rows.size else 0 for rows in rises])
    if not first.any():
        return Finding(Verdict.HOLDS, 0, "every beat is shorter than the last")
    lasting = any(count > len(beats) / 2 for count, (_, beats) in zip(first, trial.transients, strict=True))
    detail = f"after a step down, the APD still rises as late as beat {first.max() + 1}"
    return Finding(Verdict.FAILS if lasting else Verdict.IN_PART, first.max(), detail)


@_claim("Transients follow a curve of their own", _MEMORY)
def _own_curve(trial: Trial) -> Finding:
    gaps = []
    for _, beats in trial.transients:
        # A third of the way in, the alternation is over. The S1-S2 curves rise with the DI.
        rows = np.array([len(beats) // 3, len(beats) - 1])
        falls = np.diff(beats.apd[rows])[0] * np.diff(beats.di[rows])[0] < 0
        gaps.append(falls * abs(trial.off_dynamic(beats.di[rows[:1]], beats.apd[rows[:1]])[0]))
    detail = f"they slope the other way, and lie {spread(np.array(gaps), '.1f')} ms off the dynamic one"
    return judged(np.array(gaps) > _APART, max(gaps, default=math.nan), detail)


@_claim("Their time constant is near tau_pump at every BCL", _MEMORY, _LINEAR)
def _time_constant(trial: Trial) -> Finding:
    tau = np.array([fit_transient(beats.apd, bcl).tau for bcl, beats in trial.transients])
    bcl = np.array([bcl for bcl, _ in trial.transients])
    return _agreement(bcl, tau / trial.cell.tau_pump, "fitted tau/tau_pump")


@_claim("Without memory, as in a 1D map, all three lie on one curve")
def _one_curve(trial: Trial) -> Finding:
    plain = trial.without_memory()
    if not plain.bcl.size:
        return Finding.none("without memory there is no stable 1:1 orbit")
    points = [(beats.di, beats.apd) for _, beats in plain.transients]
    points += _global_curves(plain)
    # The first beats of a transient say it all.
    di, apd = (np.concatenate([own[:_S2_POINTS] for own in column]) for column in zip(*points, strict=True))
    gap = np.abs(plain.off_dynamic(di, apd))
    gap = gap[np.isfinite(gap)]
    worst = gap.max(initial=0)
    return judged(gap <= _APART, worst, f"with epsilon = 0 they differ by up to {worst:.3f} ms")


@_claim("S12 is about G'", _MAP)
def _s12_against_g(trial: Trial) -> Finding:
    with np.errstate(all="ignore"):
        ratio = trial.slopes.s12 / trial.map.G_slope(trial.slopes.orbits.di)
    return _agreement(trial.bcl, ratio, "S12/G'")


@_claim("G' is as printed", _MAP)
def _printed_g(trial: Trial) -> Finding:
    if isinstance(trial.model, ODE):
        return Finding.none("it concerns the map alone")
    paper = trial.map
    di = paper.tau_open * (max(math.log(paper.alpha), 0) + 1)
    printed = paper.tau_fclose / paper.tau_open / (math.exp(di / paper.tau_open) - paper.alpha)
    ratio = float(paper.G_slope(di)) / printed
    return judged(
        np.isclose([ratio], 1), ratio, f"the derivative is alpha = {ratio:.4g} times the printed one"
    )


@_claim("c_ss is about epsilon tau_pump/B", _MEMORY, _LINEAR)
def _steady_c(trial: Trial) -> Finding:
    c = trial.slopes.orbits.state[:, trial.model.state_names.index("c")]
    return _agreement(
        trial.bcl, c * trial.bcl / (trial.cell.epsilon * trial.cell.tau_pump), "c_ss B/(epsilon tau_pump)"
    )


@_claim("(S_dyn - S12)/(S_dyn + 1) follows the paper's formula in B", _MEMORY, _LINEAR)
def _relation(trial: Trial) -> Finding:
    cell, bcl, (_, s_dyn, s12, _) = trial.cell, trial.bcl, trial.slopes
    c = cell.epsilon * cell.tau_pump / bcl
    with np.errstate(all="ignore"):
        formula = cell.tau_sclose * c / bcl / (1 + cell.beta * np.exp(c))
        return _agreement(bcl, (s_dyn - s12) / (s_dyn + 1) / formula, "left side over right")


@_claim("The APD approaches a_max as 1/B, with the paper's coefficient", _MEMORY, _LINEAR)
def _approach(trial: Trial) -> Finding:
    cell, bcl = trial.cell, np.minimum(trial.slowest * np.array([30.0, 20, 10, 5, 3, 2]), MAX_INTERVAL)
    coefficient = cell.tau_sclose * cell.epsilon * cell.tau_pump / (1 + cell.beta)
    shortfall = trial.rested_apd - find_orbits(copies(trial.model, len(bcl)), bcl).apd
    return _agreement(bcl, shortfall * bcl / coefficient, "(a_max - A) B over that coefficient")


@_claim("Steps of 100 ms leave G undefined, and so lose 1:1, at the shortest BCLs")
def _steps(trial: Trial) -> Finding:
    rows = np.flatnonzero((trial.bcl % _STEP == 0) & (trial.bcl - _STEP >= trial.bcl[-1]))
    if not rows.size:
        return Finding.none("no such step stays within 1:1")
    target, orbits = trial.bcl[rows] - _STEP, trial.slopes.orbits
    if isinstance(trial.model, PaperMap):
        lost, what = np.isnan(trial.model.G(orbits.di[rows] - _STEP)), "G is undefined"
    else:
        intervals = np.repeat(target[:, None], _BEATS_AFTER_STEP, axis=1)
        beats = copies(trial.model, len(rows)).run(intervals, orbits.state[rows])
        lost, what = np.isnan(beats.apd.sum(axis=1)), "a stimulus is skipped"
    if not lost.any():
        return Finding(Verdict.FAILS, math.nan, f"all steps down to BCL {target[-1]:g} ms keep 1:1")
    verdict = Verdict.HOLDS if lost[lost.argmax() :].all() and not lost.all() else Verdict.IN_PART
    return Finding(verdict, target[lost][0], f"{what} on the steps to BCL {spread(target[lost], 'g')} ms")


@_claim("A global S1-S2 curve crosses the dynamic curve twice", _MEMORY)
def _crossings(trial: Trial) -> Finding:
    gaps = [trial.off_dynamic(di, apd) for di, apd in _global_curves(trial)]
    counts = np.array([np.count_nonzero(np.diff(np.sign(gap[np.abs(gap) > _UNSEEN]))) for gap in gaps])
    s1 = trial.bcl[trial.samples]
    detail = f"crossings: {', '.join(map(str, counts))} for S1 = {', '.join(f'{bcl:g}' for bcl in s1)} ms"
    return judged(counts == 2, counts.max(), detail)


@_claim("The response hardly depends on the form of phi")
def _form(trial: Trial) -> Finding:
    if not isinstance(trial.model, ODE):
        return Finding.none("the map has no phi, so it cannot depend on it; only the ODE tests this")

    def apd(changes: dict[str, Any]) -> Floats:
        return find_orbits(copies(ODE(trial.cell.replace(**changes)), len(trial.bcl)), trial.bcl).apd

    others = [changes for changes in _OTHER_FORMS if trial.cell.replace(**changes) != trial.cell]
    # A form that loses the orbit has changed the response, and counts as an APD of 0.
    ratios = np.nan_to_num([apd(changes) for changes in others]) / apd({})
    farthest = ratios[np.nan_to_num(np.abs(ratios - 1), nan=-1).argmax(axis=0), np.arange(len(trial.bcl))]
    name = "APD with the other shape, or v_sldn 0.8 or 0.95, over its own (0 if 1:1 is lost)"
    return _agreement(trial.bcl, farthest, name)


def _global_curves(trial: Trial) -> list[tuple[Floats, Floats]]:
    """The DIs and APDs of a global S1-S2 curve for a slow, a middling and a fast S1."""
    s1, states = trial.bcl[trial.samples], trial.slopes.orbits.state[trial.samples]
    members = copies(trial.model, len(s1))
    s2 = global_s2(refractory_limit(members, states, s1), s1, _S2_POINTS)
    di, apd, _ = respond_to_each(members, states, s2)
    return list(zip(di.reshape(s2.shape), apd.reshape(s2.shape), strict=True))


def _agreement(bcl: Floats, ratio: Floats, name: str) -> Finding:
    """The verdict on a ratio that should be near 1 at each BCL. Its value is the ratio farthest from 1."""
    bcl, ratio = bcl[np.isfinite(ratio)], ratio[np.isfinite(ratio)]
    if not ratio.size:
        return Finding.none(f"{name} has no value")
    close = np.abs(ratio - 1) <= TOLERANCE
    detail = f"{name} is {spread(ratio, '.3f')} for BCL {spread(bcl, 'g')} ms"
    if close.any() and not close.all():
        detail += f", and not close at {(~close).sum()} of these {len(close)} ({spread(bcl[~close], 'g')} ms)"
    return judged(close, ratio[np.abs(ratio - 1).argmax()], detail)
