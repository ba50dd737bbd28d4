"""What a sweep finds at its points. No point's numbers depend on the others, even in the last bit."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from asymptotics.jobs.sweep import measures, starts
from asymptotics.jobs.sweep.measures import Arrays
from asymptotics.models.sources import Source, share_out
from ionic.base.arrays import Floats, Records
from ionic.core.beats import Flag
from ionic.core.population import Population
from ionic.core.schedule import MAX_INTERVAL
from ionic.core.status import Status
from ionic.models.many import pace_records
from ionic.models.model import Model
from ionic.periodic.orbits import Orbits, find_orbits, multiplier_columns
from ionic.periodic.rhythms import MAX_PERIOD, RESOLUTION, Codes, Rhythm, classify
from ionic.periodic.settling import settle

SAMPLE = "sample"  # the axis along which Sobol samples lie
BEATS, SUMMARIES, ORBITS = "beats", "summaries", "orbits"
# What a point with invalid parameters has in place of NaN.
_INVALID = {"status": Status.INVALID, "rhythm": Rhythm.UNKNOWN, "flag": Flag.FAILED, "stable": -1}
_INVALID["threshold_status"] = Status.INVALID
_REASONS = np.full(max(Status) + 1, "", object)
_REASONS[list(Status)[1:]] = [status.message for status in Status][1:]


class Method(NamedTuple):
    """What is done at every point."""

    sources: tuple[Source, ...]  # the reference first, if there is one
    store: str
    beats: int  # 0 for orbits
    tolerance: float
    reference: str | None
    start: str = starts.REST
    measure: tuple[str, ...] = ()

    @property
    def models(self) -> tuple[str, ...]:
        return tuple(source.name for source in self.sources)

    @property
    def needs_orbits(self) -> bool:
        return self.store == ORBITS or self.start == starts.ORBIT or measures.SLOPES in self.measure

    def compares(self, model: str) -> bool:
        """Whether `model` has errors against the reference."""
        return self.reference not in (None, model)


def solve_points(method: Method, values: Mapping[str, Any], size: int) -> dict[str, Arrays]:
    """Each model's arrays, with a row a point. A value is one for all points, or an array."""
    bcl = np.broadcast_to(np.asarray(values["bcl"], float), size)
    shares = share_out(parameters_among(values), method.sources)
    found: dict[str, Arrays] = {}
    with np.errstate(all="ignore"):
        for source, share in zip(method.sources, shares, strict=True):
            name, model, (records, faults) = source.name, source.make({}), source.members(share, size)
            faults = _pacing_faults(model.pulse(records), bcl, faults)
            rows = np.flatnonzero(faults == "")
            own = _solve(model, records[rows], bcl[rows], method)
            own = found[name] = {key: _spread(key, array, rows, size) for key, array in own.items()}
            own["reason"] = np.where(faults == "", _REASONS[own["status"]], faults)
            if (lost := np.flatnonzero(own["status"] == Status.NO_ORBIT)).size:
                causes = model.firing_faults(records[lost])
                own["reason"][lost[causes != ""]] = "there is no 1:1 orbit: " + causes[causes != ""]
            if method.compares(name):
                own |= _errors(found[method.models[0]], own)
    return found


def parameters_among(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if name not in ("bcl", SAMPLE)}


def _pacing_faults(pulse: Floats | float, bcl: Floats, faults: NDArray[np.object_]) -> NDArray[np.object_]:
    """Why a model cannot run at each point ("" where it can), given the `faults` of its parameters."""
    faults = np.where((faults == "") & (bcl < pulse), "bcl is shorter than the pulse, t_stim", faults)
    faults[~((bcl > 0) & (bcl <= MAX_INTERVAL))] = f"bcl must be positive and at most {MAX_INTERVAL:g} ms"
    return faults


def _resolution(method: Method) -> float:
    """A loose tolerance must not pass for alternans."""
    return max(RESOLUTION, 10 * method.tolerance)


def _solve(model: Model, records: Records, bcl: Floats, method: Method) -> Arrays:
    population, start = Population(model, records), starts.at_rest(model, len(bcl))
    found: Arrays = {}
    if method.needs_orbits:
        orbits = find_orbits(population, bcl)
        found["stable"] = np.where(orbits.status == Status.OK, orbits.stable, _INVALID["stable"])
        if method.start == starts.ORBIT:
            start = starts.on_orbits(model, records, bcl, orbits)
        if measures.SLOPES in method.measure:
            found |= measures.slopes(population, bcl, orbits)
    if method.start == starts.DOWNSWEEP:
        start = starts.after_downsweep(model, records, bcl)

    if method.store == ORBITS:
        own, end = _orbits(population, bcl, start.states, method, orbits)
    else:
        own, end = _paced(model, records, bcl, start.states, method)
    # A cycle that was solved for does not hang on the single beats that led to it.
    harmless = (start.status == Status.INACCURATE) & (method.store == ORBITS)
    own["status"] = np.where((own["status"] == Status.OK) & ~harmless, start.status, own["status"])
    own["status"][(own["status"] == Status.OK) & model.is_outside(bcl)] = Status.EXTRAPOLATED
    if measures.THRESHOLDS in method.measure:
        found |= measures.thresholds(population)
    if measures.COST in method.measure:
        found |= measures.cost(population, bcl, end)
    return own | found


def _paced(
    model: Model, records: Records, bcl: Floats, states: Floats, method: Method
) -> tuple[Arrays, Floats]:
    """The arrays, and the states at the end."""
    batch = pace_records(model, records, np.repeat(bcl[:, None], method.beats, axis=1), states)
    ran = np.where(batch.status == Status.INACCURATE, Status.OK, batch.status)
    rhythm = classify(batch._replace(status=ran), _resolution(method))
    # The last stimuli before any that the end of the run cut short.
    cut = batch.flag >= Flag.INCOMPLETE
    columns = np.where(cut.any(axis=1), cut.argmax(axis=1), method.beats)[:, None] + np.arange(-MAX_PERIOD, 0)
    apd, di = (
        np.where(columns >= 0, np.take_along_axis(array, np.maximum(columns, 0), axis=1), np.nan)
        for array in (batch.apd, batch.di)
    )
    sequences: Arrays = {"apd": batch.apd, "di": batch.di, "flag": batch.flag}
    end = np.where((ran == Status.OK)[:, None], batch.states[:, -1], np.nan)
    return {"status": batch.status, "rhythm": rhythm, **_last_cycle(rhythm, apd, di), **sequences}, end


def _orbits(
    population: Population, bcl: Floats, states: Floats, method: Method, orbits: Orbits
) -> tuple[Arrays, Floats]:
    settled = settle(population, bcl, states, _resolution(method))
    to_the_end = (np.arange(MAX_PERIOD) + settled.stimuli[:, None]) % MAX_PERIOD
    apd, di = (np.take_along_axis(array, to_the_end, axis=1) for array in (settled.apd, settled.di))
    return {
        "status": np.where(settled.status == Status.OK, orbits.status, settled.status),
        "rhythm": settled.rhythm,
        **_last_cycle(settled.rhythm, apd, di),
        "orbit_apd": orbits.apd,
        "orbit_di": orbits.di,
        **multiplier_columns(orbits),
    }, np.where((settled.status == Status.OK)[:, None], settled.state, np.nan)


def _last_cycle(rhythm: Codes, apd: Floats, di: Floats) -> Arrays:
    """Summaries of the end of each run, from its last MAX_PERIOD stimuli."""
    stimuli = np.select(
        [rhythm == Rhythm.IRREGULAR, rhythm > Rhythm.NO_RESPONSE], [MAX_PERIOD, rhythm // 100]
    )
    counted = np.arange(MAX_PERIOD, 0, -1) <= stimuli[:, None]
    last_two = np.cumsum(np.isfinite(apd)[:, ::-1], axis=1)[:, ::-1] <= 2
    counted |= (rhythm == Rhythm.TOO_FEW_BEATS)[:, None] & last_two
    apd = np.where(counted, apd, np.nan)
    return {
        "mean_apd": _mean(apd),
        "mean_di": _mean(np.where(np.isfinite(apd), di, np.nan)),
        "min_apd": np.fmin.reduce(apd, axis=1),
        "max_apd": np.fmax.reduce(apd, axis=1),
    }


def _mean(values: Floats) -> Floats:
    """Of the finite values in each row, and NaN if there are none."""
    finite = np.isfinite(values)
    return np.where(finite, values, 0.0).sum(axis=1) / finite.sum(axis=1)


def _errors(reference: Arrays, own: Arrays) -> Arrays:
    errors = {"error": reference["mean_apd"] - own["mean_apd"]}
    if "orbit_apd" in own:
        return errors | {"orbit_error": reference["orbit_apd"] - own["orbit_apd"]}
    worst = np.fmax.reduce(np.abs(reference["apd"] - own["apd"]), axis=1)
    both_ran = np.isin([reference["status"], own["status"]], (Status.OK, Status.INACCURATE)).all(axis=0)
    return errors | {"worst_error": np.where(both_ran, worst, np.nan)}


def _spread(name: str, values: NDArray[Any], rows: NDArray[np.intp], size: int) -> NDArray[Any]:
    """`values` at the valid `rows`, among `size` rows."""
    if len(rows) == size:
        return values
    whole = np.full((size, *values.shape[1:]), _INVALID.get(name, np.nan), values.dtype)
    whole[rows] = values
    return whole
