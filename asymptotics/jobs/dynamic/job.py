"""The dynamic restitution curves of several models, as a result that can be stored."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from asymptotics.jobs.overlays import (
    checked_models,
    orbit_notes,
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
        parts = [own.select(found if (found := np.isfinite(own["apd"])).any() else [0]) for own in parts]
    return Result("dynamic", {"dynamic": stacked(parts)}, {**orbit_settings(models), "bcl": bcls})


def remarks(result: Result) -> list[str]:
    """What a person should know about a result of `dynamic`, in sentences."""
    settings = result.settings
    return [note for name in settings["models"] for note in orbit_notes(name, result["dynamic"], settings)]
