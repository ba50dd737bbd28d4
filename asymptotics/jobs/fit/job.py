"""A fit of the paper's map to files or tables, as a result that can be stored, drawn and explained."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from asymptotics.jobs.fit.measurements import read_data, reading_of
from asymptotics.models.together import described
from asymptotics.storage.results import Result
from asymptotics.theory.conversion import map_to_cell
from ionic.base.errors import InputError
from ionic.base.files import PathLike
from ionic.core.beats import BeatTable
from ionic.core.table import Table
from mapping.fitting.descent import LEAST_NOISE
from mapping.fitting.findings import DETERMINED, UNDETERMINED
from mapping.fitting.fit import fit_map
from mapping.fitting.observations import ALTERNANS, BLOCK, FITTED, UNDEFINED, UNMEASURED
from mapping.fitting.uniqueness import LEVEL, WIDEST
from mapping.maps.paper import PaperMap

Source = PathLike | BeatTable | Table
_CORRELATED = 0.5  # between neighbouring residuals
_OUTLYING = 6
_DECISIVE_AIC = 10.0


def fit(
    data: Source | Sequence[Source],
    *,
    fixed: Mapping[str, float] | None = None,
    steps_only: bool = False,
    columns: Mapping[str, str | int] | None = None,
    protocol: str | None = None,
    time_unit: str | None = None,
    table: str | None = None,
    decimal: str | None = None,
    dt: float | None = None,
    percent: float | None = None,
    threshold: float | None = None,
    polarity: str = "auto",
    **options: Any,
) -> Result:
    """Fit the paper's map as `mapping.fit_map` does, to files too, in a result to store and draw.

    Parameters
    ----------
    data : path, BeatTable, Table or a sequence of them
        Tables of beats or of restitution points, and recordings. The options from `columns` on are for files.
    fixed : mapping of str to float, optional
        Parameters that keep these values, in the units of `PaperMap`.
    steps_only : bool, default False
        Stop after the paper's four steps, without the joint refinement, its intervals and the earlier maps.
        Only tau_open can then be fixed.
    columns : mapping of str to str or int, optional
        The heading, or the position from 1, of the column with each role: apd, di, bcl, onset, stimulus, s2
        or protocol, and in a trace time or voltage.
    protocol : {"beats", "dynamic", "s1s2"}, optional
        What the rows of a table are. By default that is judged from their values.
    time_unit, table, decimal, dt : optional
        As for `ionic.read_recording`; `dt` is in ms.
    percent, threshold, polarity : optional
        How the beats of a trace are found, as for `extract`.
    **options
        The other options of `ionic.read_recording` and of `extract`, such as `stimulus_column` and `onset`.

    Returns
    -------
    Result
        It has the tables of a `mapping.Fit`. The parameters of the map are in `settings["models"]["paper"]`,
        and its RMS error in ms is `settings["rms"]`.
    """
    reading = reading_of(
        columns=columns,
        protocol=protocol,
        time_unit=time_unit,
        table=table,
        decimal=decimal,
        dt=dt,
        percent=percent,
        threshold=threshold,
        polarity=polarity,
        **options,
    )
    sources: list[Any] = []
    notes = []
    for source in data if isinstance(data, list | tuple) else [data]:
        own, note = (
            read_data(Path(source), reading) if isinstance(source, str | os.PathLike) else ([source], "")
        )
        sources += own
        notes += [note] if note else []
    found = fit_map(sources, fixed=fixed, steps_only=steps_only)
    settings = {
        **described(found.map, *found.earlier.values()),
        "method": "steps" if steps_only else "joint",
        "rms": found.rms,
        "reading": "\n".join(notes),
    }
    known: dict[str, Any] = {
        "name": np.array(list(found.combinations), str),
        "value": list(found.combinations.values()),
    }
    return Result(
        "fit", {**found.tables, **({"combinations": Table(known)} if found.combinations else {})}, settings
    )


def summary(result: Result) -> dict[str, Any]:
    """What `fit --json` prints. Where there is no number, or an interval is open, it has None."""
    parameters, beats = result["parameters"], result["beats"]
    names = parameters["name"].tolist()
    intervals = zip(names, parameters["low"].tolist(), parameters["high"].tolist(), strict=True)
    known: Any = result.tables.get("combinations", {"name": [], "value": []})
    return {
        "parameters": dict(zip(names, parameters["value"].tolist(), strict=True)),
        "rms": result.settings["rms"],
        "method": result.settings["method"],
        "intervals": {name: [_number(low or math.nan), _number(high)] for name, low, high in intervals},
        "undetermined": parameters["name"][parameters["status"] == UNDETERMINED].tolist(),
        "combinations": {str(name): float(x) for name, x in zip(known["name"], known["value"], strict=True)},
        "steps": dict(zip(names, map(_number, parameters["steps"].tolist()), strict=True)),
        "beats": {
            use: int(np.sum(beats["use"] == use)) for use in (FITTED, BLOCK, ALTERNANS, UNMEASURED, UNDEFINED)
        },
        "ranking": _records(result, "ranking", ("model", "unknowns", "rms", "delta_aic")),
        "hessian": _records(result, "hessian", ("fit", "eigenvalue", "direction")),
        "has_cell": not _no_cell(result),
    }


def remarks(result: Result) -> list[str]:
    """What a person should know beside the tables."""
    facts = summary(result)
    counts = facts["beats"]
    how = "The paper's four steps leave" if facts["method"] == "steps" else "The joint fit leaves"
    quality = f"{how} {facts['rms']:.3g} ms RMS in {counts[FITTED]:,} APDs."
    if counts[BLOCK] + counts[ALTERNANS]:
        quality += (
            f" Set aside as outside 1:1: {counts[BLOCK]:,} in block, {counts[ALTERNANS]:,} in alternans."
        )
    if counts[UNMEASURED]:
        quality += f" Without an APD or a DI: {counts[UNMEASURED]:,}."
    if counts[UNDEFINED]:
        quality += f" At a DI too short for this G, and left out: {counts[UNDEFINED]:,}."
    if facts["method"] == "joint":
        quality += f" From low to high is a {LEVEL:.0%} interval.{_misfit(result)}"
    notes = [quality, _undetermined(result, facts), _ranked(result), _no_cell(result)]
    return [note for note in (*notes, *result.settings["reading"].splitlines()) if note]


def _misfit(result: Result) -> str:
    beats = result["beats"].select(result["beats"]["use"] == FITTED)
    residual = beats["apd"] - beats["fitted"]
    if result.settings["rms"] < LEAST_NOISE:
        return ""
    note, correlation = "", residual[1:] @ residual[:-1] / (residual @ residual)
    if correlation > _CORRELATED:
        note += (
            f" But neighbouring residuals are alike (correlation {correlation:.2f}): the map misses "
            "something in these data, so the intervals are too narrow."
        )
    if (far := np.abs(residual) > _OUTLYING * result.settings["rms"]).any():
        worst = np.abs(residual).argmax()
        note += (
            f" APDs over {_OUTLYING} times the RMS from the map, which pull on the fit: {far.sum():,}. "
            f"The worst is {beats['apd'][worst]:.1f} ms, after a DI of {beats['di'][worst]:.1f} ms."
        )
    return note


def _undetermined(result: Result, facts: dict[str, Any]) -> str:
    if not facts["undetermined"]:
        return ""
    note = f"The data do not determine {', '.join(facts['undetermined'])} to within a factor of {WIDEST:g}"
    note += "; their values are one choice of many."
    if DETERMINED not in result["parameters"]["status"]:
        note += (
            " That is every parameter: use the map only where the data lie, and add other BCLs and S2 beats."
        )
    for name, value in facts["combinations"].items():
        note += f" {name} = {value:.4g} is determined."
    if not facts["parameters"]["epsilon"]:
        note += (
            " Memory cannot be determined, so G alone was fitted: epsilon is set to 0, and a_max includes "
            "what memory does at this rate. Memory shows in steady beats at several BCLs, and in transients."
        )
    return note


def _ranked(result: Result) -> str:
    if "ranking" not in result.tables or result["ranking"].rows < 2:
        return ""
    (first, second, *_), lead = result["ranking"]["model"], result["ranking"]["delta_aic"][1]
    if lead < _DECISIVE_AIC:
        return f"By AIC these data hardly tell the {first} map from the {second} map."
    return f"By AIC the {first} map fits these data best, well ahead of the {second} map."


def _no_cell(result: Result) -> str:
    try:
        map_to_cell(PaperMap(**result.settings["models"]["paper"]))
    except InputError as error:
        return f"At any tau_out {str(error).partition(';')[0]}. `calibrate` finds one that behaves like it."
    return ""


def _records(result: Result, name: str, columns: Sequence[str]) -> list[dict[str, Any]]:
    if name not in result.tables:
        return []
    rows = zip(*(result[name][column].tolist() for column in columns), strict=True)
    return [dict(zip(columns, row, strict=True)) for row in rows]


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None
