"""The models by name, and the ODE's state as each map sees it."""

import math
from collections.abc import Sequence
from typing import Any

from asymptotics.models.setup import Setup
from asymptotics.theory.corrected import CorrectedMap
from asymptotics.theory.limit import LimitMap
from ionic.base.errors import InputError, require_known
from ionic.cell.ode import DEFAULT_TOLERANCE, ODE
from ionic.cell.parameters import Cell
from ionic.models.model import Model, require_state
from mapping.maps.earlier import EARLIER_MAPS
from mapping.maps.paper import PaperMap

# The models of a cell. The earlier maps have parameters of their own.
MODEL_NAMES = ("ode", "paper", "limit", "corrected")


def make_model(name: str, setup: Setup, tolerance: float = DEFAULT_TOLERANCE) -> Model:
    require_known("model", [name], (*MODEL_NAMES, *EARLIER_MAPS))
    if name in EARLIER_MAPS:
        return setup._earlier_map(name)
    if name == "ode":
        return ODE(setup.cell(), tolerance=tolerance)
    if name == "paper":
        return setup.paper_map()
    return LimitMap(setup.cell()) if name == "limit" else CorrectedMap(setup.cell())


def model_settings(*models: Model | None) -> dict[str, dict[str, Any]]:
    """What a result keeps under settings["models"]. None stands for a map that the cell does not have."""
    return {model.name: model.as_dict() for model in models if model}


def start_state(model: Model, state: Sequence[float] | None) -> Sequence[float] | None:
    """The state of `model` that stands for the cell's (v, h, c). A map can start only at v = 0."""
    if state is None or isinstance(model, ODE):
        return state
    if len(state) != 3:
        raise InputError(f"a state is three numbers, v, h and c; got {len(state)}")
    v, h, c = state
    if v != 0:
        raise InputError(f"the {model.name} map starts between beats, so the state's v must be 0, not {v:g}")
    require_state("h", h, 0, 1)
    if isinstance(model, PaperMap):  # its gate opens from 0
        return (math.inf if h == 1 else -model.tau_open * math.log1p(-h), c)
    if isinstance(model, LimitMap):
        return (0.0, h, c)
    raise InputError(f"the {model.name} map has no gate or concentration; leave the state out")


def maps_beside(cell: Cell, paper_map: PaperMap | None) -> list[Model]:
    """`paper_map`, if there is one, and the cell's other two maps."""
    return [model for model in (paper_map, LimitMap(cell), CorrectedMap(cell)) if model]
