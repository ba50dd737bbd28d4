"""The simulations that a map is identified from, and those that it is judged on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.base.errors import SimulationError
from ionic.core.batch import Batch
from ionic.core.beats import Flag
from ionic.core.population import Population
from ionic.core.status import Status
from mapping.reduction.following import Beats
from mapping.reduction.probes import Premature, feedback, probe, probed_rows, with_probes

_TRAINING_SEED, _JUDGING_SEED = 1, 2
RUNS = 8  # runs come in multiples of this, which fills the lanes
_HOLDS = (3, 300)  # stimuli at one rate
_ON_ORBIT = 8  # stimuli before a run leaves its orbit
_JITTER = 0.2  # of an interval, in the pacing that judges
_LINGERING = 0.03  # that of the runs that stay near their orbit for a while, and so show its slopes
_LEAST_BEATS = 200


class Training(NamedTuple):
    beats: Beats
    premature: Premature
    bcl: tuple[float, float]
    from_rest: tuple[Floats, Batch]  # the intervals and the beats of those runs


def varied_pacing(bcl: tuple[float, float], runs: int, stimuli: int, seed: int) -> Floats:
    """Rows of intervals within `bcl`. Rates are held: some exactly, most with jitter, and some not at all."""
    random, (low, high), parts, size = np.random.default_rng(seed), np.log(bcl), [], 0
    while size < runs * stimuli:
        length = int(np.exp(random.uniform(*np.log(_HOLDS))))
        # Reaching past the ends puts some rates on them, where a polynomial is least sure.
        rate = low + (high - low) * random.uniform(-0.08, 1.08)
        kind, jitter = random.random(), random.uniform(0.02, 0.4) * random.uniform(-1, 1, length)
        parts.append(rate + (kind > 0.4) * jitter if kind < 0.88 else random.uniform(low, high, length))
        size += length
    return np.exp(np.concatenate(parts)[: runs * stimuli]).clip(*bcl).reshape(runs, stimuli)


def judging_pacing(bcl: tuple[float, float], stimuli: int) -> tuple[Floats, Floats]:
    """Rows of held rates, half of them with jitter; and shorter rows whose every interval is drawn anew."""
    random, parts, size = np.random.default_rng(_JUDGING_SEED), [], 0
    length = stimuli // RUNS
    while size < RUNS * length:
        held, rate = (np.exp(random.uniform(*np.log(ends))) for ends in (_HOLDS, bcl))
        parts.append(rate * (1 + random.integers(2) * random.uniform(-_JITTER, _JITTER, int(held))))
        size += int(held)
    steps = np.concatenate(parts)[: RUNS * length].clip(*bcl).reshape(RUNS, length)
    return steps, random.uniform(*bcl, (RUNS, length // 5))


def simulate(
    one: Population, bcl: tuple[float, float], stimuli: int, steady: Floats, states: Floats
) -> Training:
    """Pace the model `one` from rest, and from the `states` of its orbits at the BCLs `steady`."""
    lengths = (stimuli // (3 * RUNS), stimuli // (6 * RUNS))
    pacing = varied_pacing(bcl, 2 * RUNS, sum(lengths), _TRAINING_SEED)
    from_rest, from_orbits = pacing[:, : lengths[0]], pacing[:, lengths[0] :].copy()
    batches = [(from_rest, one.copies(2 * RUNS).run(from_rest), False)]
    if len(steady):
        own = np.arange(2 * RUNS) % len(steady)
        jitter = np.random.default_rng(_TRAINING_SEED).uniform(-1, 1, (RUNS, lengths[1] // 3))
        from_orbits[RUNS:, : jitter.shape[1]] = (steady[own[RUNS:], None] * (1 + _LINGERING * jitter)).clip(
            *bcl
        )
        from_orbits[:, :_ON_ORBIT] = steady[own, None]
        batches.append((from_orbits, one.copies(2 * RUNS).run(from_orbits, states[own]), True))
    runs = [_run(rows[n], batch, n, on_orbit) for rows, batch, on_orbit in batches for n in range(len(rows))]
    interval, elapsed, latency, apd, before = map(np.concatenate, zip(*runs, strict=True))
    _require_beats(one, bcl, int(np.isfinite(apd).sum()), len(apd) / stimuli, batches[0][1].status)
    starts = np.unique(np.cumsum([0, *(len(run[0]) for run in runs)]))
    fires = np.isfinite(apd)
    fitted = np.isfinite(elapsed) & (latency + apd < interval)
    premature = probe(one, bcl[1], probed_rows(starts, fires), latency + apd, before)
    beats = Beats(starts, interval, elapsed, latency, apd, fires, fitted, feedback(premature, elapsed))
    return Training(*with_probes(beats, premature), bcl, batches[0][:2])


def _run(intervals: Floats, batch: Batch, member: int, on_orbit: bool) -> tuple[Floats, ...]:
    """The columns of one run, up to any beat that it did not finish."""
    flag = batch.flag[member]
    size = np.argmax(np.r_[flag >= Flag.INCOMPLETE, True]) * (flag[0] == Flag.BEAT)
    interval, latency, apd = (own[:size] for own in (intervals, batch.latency[member], batch.apd[member]))
    time = np.cumsum(interval) - interval
    ends = time + latency + apd
    elapsed = time - np.fmax.accumulate(np.r_[ends[:1] - interval[:1] if on_orbit else -np.inf, ends])[:size]
    return interval, elapsed, latency, apd, batch.states[member, :size]


def _require_beats(
    one: Population, bcl: tuple[float, float], beats: int, finished: float, status: NDArray[np.int8]
) -> None:
    failed = status[status != Status.OK]
    if beats < _LEAST_BEATS or (failed.size and finished < 1 / 4):
        cause = (
            Status(int(np.bincount(failed).argmax())).message
            if failed.size
            else "it needs a stronger stimulus"
        )
        raise SimulationError(
            f"the {one.model.name} model gives too few beats to reduce ({beats}) at BCLs of "
            f"{bcl[0]:g} to {bcl[1]:g} ms: {cause}"
        )
