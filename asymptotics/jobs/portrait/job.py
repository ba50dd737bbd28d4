"""Restitution portraits of several models and of a recording, as a result that can be stored."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from asymptotics.jobs.overlays import bcls_in_words, checked_models, steady_table
from asymptotics.models.together import described
from asymptotics.storage.results import Result
from ionic.base.errors import InputError, SimulationError
from ionic.core.beats import BeatTable
from ionic.core.table import Table, stacked
from ionic.models.model import Model
from mapping.protocols.analysis import Portrait, analyse_portrait
from mapping.protocols.downsweep import FINEST, Downsweep, run_downsweep

RECORDING = "recording"
_MEASURES = ("bcl", "apd", "di", "s_dyn", "s12", "tau")
_NOTICEABLE_LAG, _NOTICEABLE_SLOPE = 0.01, 0.05


def portrait(
    models: Model | Sequence[Model] = (),
    protocol: Downsweep | None = None,
    *,
    recording: BeatTable | None = None,
) -> Result:
    """Run the perturbed downsweep on each model, and analyse its beats as those of an experiment.

    Parameters
    ----------
    models : Model or sequence of Model, optional
        The models, which must differ in name. With a `recording` there may be none.
    protocol : Downsweep, optional
        The pacing; by default `Downsweep()`.
    recording : BeatTable, optional
        Measured beats, to be analysed beside the models.

    Returns
    -------
    Result
        The table `portrait` has what the protocol measures at each BCL, and `exact` what that stands for: the
        model's true steady beat and derivatives. Each model's beats are under its name. Times are in ms.

    Raises
    ------
    SimulationError
        If there is no recording, and no model answers the first BCL 1:1.

    Examples
    --------
    >>> from asymptotics import portrait
    >>> from mapping import TABLE_1, Downsweep
    >>> portrait(TABLE_1, Downsweep(start=800, stop=600))["portrait"]["bcl"].tolist()
    [800.0, 700.0, 600.0]
    """
    protocol = Downsweep() if protocol is None else protocol
    if not isinstance(protocol, Downsweep):
        raise InputError("the protocol of a portrait is a Downsweep, such as Downsweep(start=800)")
    alone = recording is not None and isinstance(models, Sequence) and not models
    models = [] if alone else checked_models(models, np.array([protocol.start]))
    parts, exact, beats, courses = [], [], {}, {}
    if recording is not None:
        found = analyse_portrait(recording, steady_beats=protocol.steady_beats)
        parts.append(_rows(RECORDING, found, math.nan, "paced"))
        beats[RECORDING] = found.beats
    for model in models:
        if swept := run_downsweep(model, protocol):
            found = analyse_portrait(swept.beats, steady_beats=protocol.steady_beats, jitter=FINEST / 4)
            parts.append(
                _rows(model.name, found, swept.perturbation, "orbit" if protocol.steady_state else "paced")
            )
            exact.append(steady_table(model, found.bcls["bcl"]))
            beats[model.name] = found.beats
            courses[model.name] = {name: getattr(swept, name) for name in ("from_rest", "pauses", "lost_at")}
    if not parts:
        raise SimulationError(_no_start([model.name for model in models], protocol.start))
    tables = {"portrait": stacked(parts)} | ({"exact": stacked(exact)} if exact else {}) | beats
    settings = {**described(*models), "protocol": dataclasses.asdict(protocol), "courses": courses}
    return Result("portrait", tables, settings)


def remarks(result: Result) -> list[str]:
    """Which steady states a portrait used, and where it had to leave its protocol, in sentences."""
    protocol, table = result.settings["protocol"], result["portrait"]
    notes = []
    if result.settings["models"] and protocol["steady_state"]:
        notes.append("The steady beats are true steady states: each model was put on its 1:1 orbit.")
    elif result.settings["models"]:
        notes.append(
            f"The steady beats are those after {protocol['duration'] / 1000:g} s at each BCL, and not true "
            "steady states; `steady_state=True` gives those."
        )
    for name in result.settings["models"]:
        if name in result.settings["courses"]:
            own, exact = (rows.select(rows["model"] == name) for rows in (table, result["exact"]))
            departures = _departures(Downsweep(**protocol), result.settings["courses"][name], own)
            notes.append(" ".join([f"{name}:", *departures, *_shortfalls(own, exact)]))
        else:
            notes.append(f"{_no_start([name], protocol['start'])}.")
    if (lost := (table["model"] == RECORDING) & np.isnan(table["apd"])).any():
        notes.append(f"{RECORDING}: the response is not 1:1 at BCL {bcls_in_words(table['bcl'][lost])}.")
    return notes


def _rows(name: str, found: Portrait, perturbation: Sequence[float] | float, steady: str) -> Table:
    bcl = found.bcls["bcl"]
    columns = {"model": np.full(len(bcl), name)} | {column: found.bcls[column] for column in _MEASURES}
    columns |= {"step": -np.diff(bcl, prepend=math.nan), "perturbation": np.full(len(bcl), perturbation)}
    return Table(columns | {"steady": np.full(len(bcl), steady)})


def _no_start(names: Sequence[str], start: float) -> str:
    remedy = "start at a longer one, or stimulate harder"
    return f"{', '.join(names)}: 1:1 cannot be held even at BCL {start:g} ms; {remedy}"


def _departures(protocol: Downsweep, course: Mapping[str, Any], own: Table) -> list[str]:
    bcl, notes = own["bcl"], []
    if not course["from_rest"]:
        notes.append("It began on the 1:1 orbit, which pacing from rest would miss or be slow to reach.")
    if (added := np.abs(bcl[:, None] - protocol.bcls).min(axis=1) > FINEST / 4).any():
        full = bcl[added.argmax() - 1]
        notes.append(f"A full step would have lost 1:1, so it took smaller steps below BCL {full:g} ms.")
    if (gentler := own["perturbation"] < protocol.perturbation).any():
        notes.append(f"From BCL {bcl[gentler][0]:g} ms on, 1:1 needed a smaller perturbation.")
    if course["pauses"]:
        notes.append(f"Steps that had to wait for the perturbations to die out: {course['pauses']}.")
    lost = "" if math.isnan(course["lost_at"]) else f", for 1:1 could not be held at {course['lost_at']:g} ms"
    return [*notes, f"It ends at BCL {bcl[-1]:g} ms{lost}."]


def _shortfalls(own: Table, exact: Table) -> list[str]:
    """Where what the protocol measures is not what it stands for."""
    bcl, notes = own["bcl"], []
    lag, excess = (np.nan_to_num(np.abs(own[name] - exact[name])) for name in ("apd", "s12"))
    if lag.max() > _NOTICEABLE_LAG:
        worst = lag.argmax()
        notes.append(f"The APD is up to {lag[worst]:.3g} ms from its steady state, at BCL {bcl[worst]:g} ms.")
    if excess.max() > _NOTICEABLE_SLOPE:
        worst = excess.argmax()
        notes.append(
            f"S12 is a secant, up to {excess[worst]:.2g} from the derivative, at BCL {bcl[worst]:g} ms; "
            "a smaller `perturbation` comes closer."
        )
    if np.isnan(own["tau"]).all():
        notes.append("No slow transient gives a time constant.")
    elif np.isnan(own["tau"]).any():
        notes.append(f"No time constant stands out at BCL {bcls_in_words(bcl[np.isnan(own['tau'])])}.")
    return notes
