"""S1-S2 restitution of several models, as a result that can be stored."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from asymptotics.jobs.overlays import bcls_in_words, checked_models, orbit_notes, orbit_settings, steady_table
from asymptotics.storage.results import Result
from ionic.base.arrays import Floats
from ionic.base.errors import InputError, as_count, as_positive
from ionic.core.schedule import checked_bcls
from ionic.core.status import status_names
from ionic.core.table import Table, stacked
from ionic.models.model import Model
from mapping.protocols.premature import global_s2, refractory_limit, respond_to_each
from mapping.protocols.slopes import copies, local_slope, steady_slopes

MAX_S2 = 200_000  # for each model
_DYNAMIC_POINTS = 60


def s1s2(
    models: Model | Sequence[Model],
    bcl: ArrayLike = 1000.0,
    *,
    s2: ArrayLike | None = None,
    points: int = 40,
    perturbation: float | None = None,
) -> Result:
    """Find each model's S1-S2 restitution curves, from its true steady state at each S1.

    Parameters
    ----------
    models : Model or sequence of Model
        The models, which must differ in name.
    bcl : float or array_like, default 1000
        The S1 intervals, in ms.
    s2 : float or array_like, optional
        The test intervals, in ms. By default they fall from twice S1 to the refractory limit.
    points : int, default 40
        How many test intervals there are, without `s2`.
    perturbation : float, optional
        Take S12 as the secant from this many ms before S1 to as many after it, and not as a derivative.

    Returns
    -------
    Result
        The table `curves` has the `di` and `apd` after each S2 that captures. `slopes` has `s12` and the
        refractory limit (`s2_min`, `di_min`) at each S1, and `dynamic` the dynamic curve. Times are in ms.

    Examples
    --------
    >>> from asymptotics import s1s2
    >>> from mapping import TABLE_1
    >>> s1s2(TABLE_1, 1000, s2=[900, 700])["curves"]["apd"].round(1).tolist()
    [581.6, 547.2]
    """
    s1, given = checked_bcls(bcl), None if s2 is None else checked_bcls(s2, "s2")
    points = as_count("points", points, MAX_S2, 3) if given is None else len(given)
    if len(s1) * points > MAX_S2:
        raise InputError(f"s1s2 takes at most {MAX_S2:,} pairs of S1 and S2; give fewer")
    perturbation = None if perturbation is None else as_positive("perturbation", perturbation)
    models = checked_models(models, s1)
    parts = [_s1s2_tables(model, s1, given, points, perturbation) for model in models]
    tables = {name: stacked([part[name] for part in parts]) for name in parts[0]}
    settings = {**orbit_settings(models), "bcl": s1, "s2": given, "perturbation": perturbation}
    return Result("s1s2", tables, settings)


def remarks(result: Result) -> list[str]:
    """What a person should know about a result of `s1s2`, in sentences."""
    notes, slopes = [], result["slopes"]
    for name in result.settings["models"]:
        notes += orbit_notes(name, slopes, result.settings)
        found = (slopes["model"] == name) & (slopes["status"] == "ok")
        if (lost := found & np.isnan(slopes["s12"])).any():
            where = bcls_in_words(slopes["bcl"][lost])
            notes.append(f"{name}: the early beat does not capture at BCL {where}; lower the perturbation.")
        if result.settings["s2"] is not None:
            tried = found.sum() * len(result.settings["s2"])
            if missed := tried - (result["curves"]["model"] == name).sum():
                notes.append(f"{name}: {missed} of {tried} S2s did not capture, and give no point.")
    return notes


def _s1s2_tables(
    model: Model, s1: Floats, given: Floats | None, points: int, perturbation: float | None
) -> dict[str, Table]:
    members, (orbits, _, s12, _) = copies(model, len(s1)), steady_slopes(model, s1)
    if perturbation is not None:
        s12 = local_slope(members, s1, orbits.state, np.full(len(s1), perturbation))
    limit = refractory_limit(members, orbits.state, s1)
    s2 = global_s2(limit, s1, points) if given is None else np.tile(given, (len(s1), 1))
    di, apd, _ = respond_to_each(members, orbits.state, s2)
    slopes = {
        "model": np.full(len(s1), model.name),
        "bcl": s1,
        "apd": orbits.apd,
        "di": orbits.di,
        "s12": s12,
    }
    slopes |= {"s2_min": limit, "di_min": respond_to_each(members, orbits.state, limit[:, None]).di}
    slopes |= {"stable": orbits.stable, "status": status_names(orbits.status)}
    curves = {"model": np.full(s2.size, model.name), "bcl": s1.repeat(points), "s2": s2.ravel()}
    beside = steady_table(model, np.geomspace(2 * s1.max(), s1.min() / 10, _DYNAMIC_POINTS))
    return {
        "curves": Table(curves | {"di": di, "apd": apd}).select(np.isfinite(apd)),
        "slopes": Table(slopes),
        "dynamic": beside.select(np.isfinite(beside["apd"])),
    }
