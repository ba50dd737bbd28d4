"""The one place where a name or a file becomes a model."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from asymptotics.catalogue import part_for
from asymptotics.models.setup import Setup
from asymptotics.models.sources import BUILT_IN, BuiltIn, Given, Source, share_out
from asymptotics.storage.results import load
from ionic.base.errors import InputError, require_known
from ionic.base.files import PathLike
from ionic.cell.ode import DEFAULT_TOLERANCE
from ionic.models.model import Model, name_from

ModelLike = str | PathLike | Model


def make_model(
    model: ModelLike, values: Setup | Mapping[str, Any] | None = None, tolerance: float = DEFAULT_TOLERANCE
) -> Model:
    """The model that `--model` and `--set` describe.

    Parameters
    ----------
    model
        A built-in name ("ode", "paper", "limit", "corrected", or an earlier map such as "fox"), or the path
        of a file. A stored fit or calibration gives the map or the cell that it found, named as the file is.
    values
        The parameters to change, by name.
    tolerance
        The error that an APD may have, in ms, if the model needs a solver.

    Returns
    -------
    A model for any job.

    Examples
    --------
    >>> from asymptotics import make_model
    >>> make_model("fox", {"fox.tau": 120}).tau
    120.0
    """
    return make_models([model], values.values if isinstance(values, Setup) else values or {}, tolerance)[0]


def make_models(models: Sequence[ModelLike], values: Mapping[str, Any], tolerance: float) -> list[Model]:
    """Several models, each with those of the `values` that it has a parameter for."""
    sources = [find_source(model, tolerance) for model in models]
    return [source.make(own) for source, own in zip(sources, share_out(values, sources), strict=True)]


def find_source(model: ModelLike, tolerance: float) -> Source:
    if isinstance(model, Model):
        return Given(model)
    if isinstance(model, str | os.PathLike) and (path := Path(model)).suffix:
        require_known("kind of model file", [path.suffix.lower()], _READERS)
        return Given(_READERS[path.suffix.lower()](path).solved_to(tolerance))
    require_known("model", [str(model)], BUILT_IN)
    return BuiltIn(str(model), tolerance)


def _stored(path: Path) -> Model:
    result = load(path)
    if not (maker := part_for(result.kind, "model")):
        raise InputError(f"{path} is a result of {result.kind}, which holds no model; that of a fit does")
    return maker.model_of(result).named(name_from(path.stem))


_READERS: dict[str, Callable[[Path], Model]] = {".h5": _stored, ".hdf5": _stored}
