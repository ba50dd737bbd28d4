"""Counterparts of the paper's Figures 1 to 6. All but the last are read off a result of `fit`."""

import contextlib
import dataclasses
import functools
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from asymptotics.jobs.figures.waveforms import along
from asymptotics.jobs.fit.job import Source, fit
from asymptotics.jobs.portrait.job import portrait
from asymptotics.storage.results import Result, load
from ionic.base.errors import InputError, SimulationError
from ionic.cell.ode import ODE
from ionic.cell.parameters import Cell
from ionic.core.beats import BeatTable, Flag
from ionic.core.schedule import Schedule
from ionic.core.table import Table
from mapping.fitting.observations import ALTERNANS, BLOCK
from mapping.maps.paper import PaperMap
from mapping.protocols.analysis import analyse_portrait
from mapping.protocols.downsweep import Downsweep, run_downsweep

Data = Result | Source | Sequence[Source]
_NOISE, _SEED = 0.5, 0  # ms, the standard deviation of a simulated APD
# The simulated downsweep, as shares of its first BCL.
_STOP, _STEP, _PERTURBATION = 0.4, 0.1, 0.02
_FEWEST_BEATS = 20  # at one BCL
_SKETCHED_BEATS, _SAMPLES = 3, 30_000
_NO_SLOPES = "the data have no S1-S2 slopes at two or more DIs; add S2 beats"


def fit_of(data: Data) -> Result:
    """`data` if it is a result of `fit`, stored or not, and else its fit."""
    only: Any = data[0] if isinstance(data, list | tuple) and len(data) == 1 else data
    if isinstance(only, str | os.PathLike):
        with contextlib.suppress(InputError):  # most files are not ours
            if (stored := load(only)).kind == "fit":
                return stored
    if not isinstance(data, Result):
        return fit(data)
    if data.kind != "fit":
        raise InputError(f"data takes files, tables or a result of fit, not one of {data.kind}")
    return data


@functools.lru_cache(maxsize=1)  # five figures share it
def simulated_fit(cell: Cell, bcl: float) -> Result:
    """The fit to a perturbed downsweep of the ODE from `bcl`, with noise on its APDs and tau_open known."""
    try:
        protocol = _downsweep(bcl, _STOP * bcl, _STEP * bcl, _PERTURBATION * bcl)
        if not (swept := run_downsweep(ODE(cell), protocol)):
            raise SimulationError(f"the ODE cannot hold 1:1 at BCL {bcl:g} ms, so there is no experiment")
        noise = np.random.default_rng(_SEED).normal(0, _NOISE, len(swept.beats))
        apd, di = swept.beats.apd + noise, swept.beats.di - np.r_[0, noise[:-1]]
        found = fit(
            dataclasses.replace(swept.beats, apd=apd, di=di, states={}), fixed={"tau_open": cell.tau_open}
        )
    except InputError as error:
        raise SimulationError(f"the simulated experiment cannot be fitted: {error}") from None
    simulated = {
        "noise": _NOISE,
        "seed": _SEED,
        "protocol": dataclasses.asdict(protocol),
        "cell": cell.as_dict(),
    }
    return dataclasses.replace(found, settings={**found.settings, "simulated": simulated})


def s12_fit(fitted: Result) -> dict[str, Table]:
    _require(fitted["s12_curve"]["s12"], _NO_SLOPES)
    return _tables(fitted, "s12", "s12_curve")


def tau_open_scan(fitted: Result) -> dict[str, Table]:
    _require(fitted["tau_open"]["s12_rms"], _NO_SLOPES)
    return _tables(fitted, "tau_open")


def s_dyn_fit(fitted: Result) -> dict[str, Table]:
    _require(
        fitted["steady_curve"]["excess"], "it needs S1-S2 slopes, and steady beats at three or more BCLs"
    )
    return _tables(fitted, "steady", "steady_curve")


def dynamic_fit(fitted: Result) -> dict[str, Table]:
    _require(fitted["steady_curve"]["apd"], "it needs S1-S2 slopes, and steady beats at several BCLs")
    return _tables(fitted, "steady", "steady_curve")


def portraits(fitted: Result) -> dict[str, Table]:
    """The portrait of the data, and that of the fitted map over the same BCLs."""
    try:
        recording = _recording(fitted["beats"])
        protocol = _protocol_of(recording)
        found = portrait(PaperMap(**fitted.settings["models"]["paper"]), protocol, recording=recording)
    except InputError as error:
        raise SimulationError(f"a portrait needs the beats of a downsweep, but {error}") from None
    if "paper" not in found.tables:
        raise SimulationError(f"the fitted map cannot hold 1:1 at BCL {protocol.start:g} ms")
    return {name: found[name] for name in ("portrait", "recording", "paper")}


def action_potentials(cell: Cell, bcl: float) -> dict[str, Table]:
    """A few beats of the ODE, closer together than `bcl` if that would leave mostly rest."""
    orbit = ODE(cell).orbit(bcl)
    schedule = Schedule.periodic(min(bcl, 2 * orbit.apd), _SKETCHED_BEATS)
    trace = ODE(cell).trace(schedule, orbit.state, dt=schedule.duration / _SAMPLES)
    if (trace.beats.flag != Flag.BEAT).any():
        raise SimulationError(f"the ODE does not follow BCL {schedule.intervals[0]:g} ms")
    return {
        "trace": trace.to_table().select(along(trace.time / orbit.apd, trace.v)),
        "beats": trace.beats.to_table(),
    }


def _downsweep(start: float, stop: float, step: float, perturbation: float) -> Downsweep:
    duration = max(Downsweep.duration, _FEWEST_BEATS * start)
    return Downsweep(start=start, stop=stop, step=step, perturbation=perturbation, duration=duration)


def _protocol_of(recording: BeatTable) -> Downsweep:
    """The range of a recording, with its usual step and perturbation. Both tend to shrink towards its end."""
    measured = analyse_portrait(recording)
    bcls, beats = measured.bcls, measured.beats
    held = np.unique(bcls["bcl"][bcls["one_to_one"]].round())
    if len(held) < 2:
        raise InputError("the data hold 1:1 at fewer than two BCLs")
    rows = np.flatnonzero(beats["role"] == "perturbed")
    probes = np.abs(recording.onset[rows] - recording.onset[rows - 1] - bcls["bcl"][beats["segment"][rows]])
    step, perturbation = (
        np.quantile(sizes, 0.75, method="nearest")
        for sizes in (np.diff(held), probes if rows.size else [_PERTURBATION * held[-1]])
    )
    return _downsweep(held[-1], held[0], step, perturbation)


def _recording(beats: Table) -> BeatTable:
    """The runs of beats in a fit, one after the other. Those outside 1:1 keep their place but have no APD."""
    beats = beats.select(beats["protocol"] == "beats")
    if not beats.rows:
        raise InputError("the data are restitution points")
    onset = np.cumsum(beats["cycle"])
    apd = np.where(np.isin(beats["use"], (BLOCK, ALTERNANS)), np.nan, beats["apd"])
    flag = np.where(np.isnan(apd), Flag.INCOMPLETE, Flag.BEAT).astype(np.int8)
    return BeatTable(np.full(beats.rows, np.nan), onset, apd, beats["di"], flag)


def _tables(fitted: Result, *names: str) -> dict[str, Table]:
    return {name: fitted[name] for name in (*names, "parameters")}


def _require(values: np.ndarray, reason: str) -> None:
    if not np.isfinite(values).any():
        raise SimulationError(reason)
