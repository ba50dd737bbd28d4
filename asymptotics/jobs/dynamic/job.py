"""The dynamic restitution curves of several models, as a result that can be stored."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from asymptotics.jobs.overlays import (
    bcls_in_words,
    checked_models,
    failure_notes,
    orbit_settings,
    steady_table,
)
from asymptotics.storage.results import Result
from ionic.core.schedule import checked_bcls
from ionic.core.table import stacked
from ionic.models.model import Model

USUAL_BCLS = np.arange(1000.0, 99.0, -25.0)


def dynamic(models: Model | Sequence[Model], bcl: ArrayLike | None = None) -> Result:
    """Find each model's dynamic restitution curve and its slope, from true steady states.

    Parameters
    ----------
    models : Model or sequence of Model
        The models, which must differ in name.
    bcl : float or array_like, optional
        The BCLs, in ms. By default they fall from 1000 by 25 for as long as there is a 1:1 orbit, stable or
        not.

    Returns
    -------
    Result
        The table `dynamic` has a row for each model and BCL: the steady `apd` and `di` and the time constant
        `tau` in ms, the dimensionless slopes `s_dyn` and `s12`, `stable` and `status`.

    Examples
    --------
    >>> from asymptotics import dynamic
    >>> from mapping import TABLE_1
    >>> dynamic(TABLE_1, [1000, 600])["dynamic"]["apd"].round(1).tolist()
    [587.8, 421.5]
    """
    bcls = USUAL_BCLS if bcl is None else checked_bcls(bcl)
    models = checked_models(models, bcls)
    parts = [steady_table(model, bcls) for model in models]
    if bcl is None:  # a model that has no orbit at all keeps one row, to say so
        parts = [own.select(own["status"] == "ok" if "ok" in own["status"] else [0]) for own in parts]
    return Result("dynamic", {"dynamic": stacked(parts)}, {**orbit_settings(models), "bcl": bcls})


def remarks(result: Result) -> list[str]:
    """What a person should know about a result of `dynamic` or `s1s2`, in sentences."""
    notes = []
    table = result["dynamic" if result.kind == "dynamic" else "slopes"]
    for name in result.settings["models"]:
        own = table.select(table["model"] == name)
        found = own["status"] == "ok"
        notes += failure_notes(name, own)
        if (unstable := found & ~own["stable"]).any():
            where = bcls_in_words(own["bcl"][unstable])
            notes.append(f"{name}: the 1:1 orbit is unstable at BCL {where}, so pacing would not reach it.")
        if result.kind == "s1s2" and (lost := found & np.isnan(own["s12"])).any():
            where = bcls_in_words(own["bcl"][lost])
            notes.append(f"{name}: the early beat does not capture at BCL {where}; lower the perturbation.")
        if result.settings.get("s2") is not None:
            tried = found.sum() * len(result.settings["s2"])
            if missed := tried - (result["curves"]["model"] == name).sum():
                notes.append(f"{name}: {missed} of {tried} S2s did not capture, and give no point.")
    return notes
