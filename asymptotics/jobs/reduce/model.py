"""The map that a stored reduction holds."""

from asymptotics.storage.results import Result
from ionic.base.errors import InputError
from ionic.models.model import Model
from mapping.reduction.map import ReducedMap


def reduced_map(result: Result) -> Model:
    """The map that `reduce` found, as a model for any job.

    Parameters
    ----------
    result
        What `reduce` returned, or `load` read. `make_model` takes the path of a stored one.

    Returns
    -------
    A model without parameters, whose state is `elapsed` (ms since the last beat ended) and its memories.
    """
    if not isinstance(result, Result) or result.kind != "reduction":
        raise InputError("a reduced map comes from the result of reduce")
    return ReducedMap.from_arrays(result.settings.get("map", {}))


model_of = reduced_map
