"""What a model is before its parameters have values: the source of one model, or of a sweep's many."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from asymptotics.models.setup import EARLIER_NAMES, NAMES, Setup, flattened, resolve_many
from asymptotics.theory.corrected import CorrectedMap
from asymptotics.theory.limit import LimitMap
from ionic.base.arrays import Records
from ionic.base.errors import InputError, require_known
from ionic.cell.ode import ODE
from ionic.core.parameters import Parameter, find_faults, make_records
from ionic.models.model import Model, checked_name
from mapping.maps.earlier import EARLIER_MAPS, matched_parameters

_OF_A_CELL = {kind.name: kind for kind in (ODE, LimitMap, CorrectedMap)}
CELL_MODELS = ("ode", "paper", "limit", "corrected")
BUILT_IN = (*CELL_MODELS, *EARLIER_MAPS)

Values = Mapping[str, Any]


class Source(Protocol):
    @property
    def name(self) -> str: ...

    def names(self) -> Mapping[str, str]:
        """Each name that a user may give a value to, and what `make` and `members` call it."""

    def make(self, values: Values) -> Model: ...

    def members(self, values: Values, size: int) -> tuple[Records, NDArray[np.object_]]:
        """Records for `make({})`, from values that may be arrays, and why each is invalid, or ""."""


@dataclasses.dataclass(frozen=True)
class BuiltIn:
    """A model whose parameters follow from those of the paper's cell or map, as `Setup` describes."""

    name: str
    tolerance: float

    def names(self) -> Mapping[str, str]:
        return {name: name for name in (*NAMES, *EARLIER_NAMES)}

    def make(self, values: Values) -> Model:
        setup = Setup(values)
        if self.name in _OF_A_CELL:
            return _OF_A_CELL[self.name](setup.cell()).solved_to(self.tolerance)
        return setup.paper_map() if self.name == "paper" else setup.earlier_map(self.name)

    def members(self, values: Values, size: int) -> tuple[Records, NDArray[np.object_]]:
        cells, cell_faults, maps, map_faults = resolve_many(values, size)
        if self.name not in EARLIER_MAPS:
            return (maps, map_faults) if self.name == "paper" else (cells, cell_faults)
        model, prefix = self.make({}), f"{self.name}."
        own = {name.removeprefix(prefix): value for name, value in values.items() if name.startswith(prefix)}
        matched = matched_parameters(self.name, maps)
        records = make_records(model, model.as_dict() | matched | own, size)
        unmatched = (map_faults != "") & bool(matched.keys() - own.keys())
        return records, np.where(unmatched, map_faults, find_faults(model, records, prefix))


@dataclasses.dataclass(frozen=True)
class Given:
    """A model from a file or from Python. Its parameters answer to NAME, and to MODEL.NAME."""

    model: Model

    @property
    def name(self) -> str:
        return checked_name(self.model.name)

    def names(self) -> Mapping[str, str]:
        return {prefix + name: name for prefix in ("", f"{self.name}.") for name in self.model.settable}

    def make(self, values: Values) -> Model:
        return self.model.replace(**values) if values else self.model

    def members(self, values: Values, size: int) -> tuple[Records, NDArray[np.object_]]:
        return self.model.varied(values, size)


def share_out(values: Values, sources: Sequence[Source], what: str = "parameter") -> list[dict[str, Any]]:
    """Each source's part of `values`. A name that none of them has is refused."""
    values, names = flattened(values), [source.names() for source in sources]
    require_known(what, values, dict.fromkeys(name for own in names for name in own))
    shares = [{own[name]: value for name, value in values.items() if name in own} for own in names]
    for source, own, share in zip(sources, names, shares, strict=True):
        if len(share) < len(own.keys() & values.keys()):
            raise InputError(
                f"a parameter of {source.name} is given twice, with and without its model's name"
            )
    return shares


def declared(sources: Sequence[Source]) -> dict[str, Parameter]:
    """The unit and range of each name that stands for a parameter of one of the `sources`."""
    found = {}
    for source in sources:
        own = source.make({}).parameters
        for name, inner in source.names().items():
            if (inner := inner.removeprefix(f"{source.name}.")) in own:
                found[name] = own[inner]
    return found
