"""Named parameters whose rules are stated once, for one set and for arrays of sets alike."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionic.base.arrays import Real, Records
from ionic.base.errors import InputError, as_number, require_known


class Rule(NamedTuple):
    """What the parameter `name` must be. `holds` works on a number or an array, and is false for NaN."""

    name: str
    requirement: str
    holds: Callable[[Real], Any]


def positive(*names: str) -> tuple[Rule, ...]:
    return tuple(Rule(name, "positive and finite", lambda x: (x > 0) & (x < np.inf)) for name in names)


def non_negative(*names: str) -> tuple[Rule, ...]:
    return tuple(Rule(name, "finite and at least 0", lambda x: (x >= 0) & (x < np.inf)) for name in names)


BETA_RULE = Rule("beta", "positive (inf for no memory)", lambda x: x > 0)
# With a much higher power, c^pump_power overflows at an ordinary c.
PUMP_RULE = Rule("pump_power", "above 0 and at most 20", lambda x: (x > 0) & (x <= 20))


@dataclasses.dataclass(frozen=True)
class Parameters:
    """Base of the frozen dataclasses whose fields are numbers, or one of a few words."""

    _rules: ClassVar[tuple[Rule, ...]] = ()
    _words: ClassVar[Mapping[str, tuple[str, ...]]] = {}

    def __post_init__(self) -> None:
        for name, value in self.as_dict().items():
            if name in self._words:
                require_known(name, [value], self._words[name])
            else:
                object.__setattr__(self, name, as_number(name, value))
        for name, requirement, holds in self._rules:
            if not holds(getattr(self, name)):
                raise InputError(f"{name} must be {requirement}, not {getattr(self, name):g}")

    def as_dict(self) -> dict[str, Any]:
        """The parameters by name."""
        return {name: getattr(self, name) for name in names_of(type(self))}

    def replace(self, **changes: float | str) -> Self:
        """A copy with some parameters changed."""
        require_known("parameter", changes, names_of(type(self)))
        return dataclasses.replace(self, **changes)


P = TypeVar("P", bound=Parameters)
F = TypeVar("F", bound=Callable[..., Any])


def _cached(function: F) -> F:
    """functools.cache with the signature kept; mypy does not take a dataclass's class for hashable."""
    return cast(F, functools.cache(function))


@_cached
def names_of(kind: type[Parameters]) -> tuple[str, ...]:
    return tuple(field.name for field in dataclasses.fields(kind))


def make_records(kind: type[Parameters], columns: Mapping[str, ArrayLike]) -> Records:
    """Unchecked records of `kind`, from numbers or 1D arrays. A word becomes its index in `_words`."""
    values = {name: np.asarray(columns[name]) for name in names_of(kind)}
    for name, words in kind._words.items():
        if values[name].dtype.kind in "UO":
            require_known(name, np.unique(values[name]).tolist(), words)
            values[name] = np.argmax(values[name][..., None] == np.array(words), axis=-1)
    size = np.broadcast_shapes((1,), *(column.shape for column in values.values()))
    records = np.empty(size, dtype=_record_type(kind))
    for name, column in values.items():
        records[name] = column
    return records.view(np.recarray)


def to_records(parameters: Parameters) -> Records:
    """The record array with this one parameter set."""
    words = parameters._words
    row = tuple(words[name].index(x) if name in words else x for name, x in parameters.as_dict().items())
    return np.array([row], _record_type(type(parameters))).view(np.recarray)


@_cached
def _record_type(kind: type[Parameters]) -> np.dtype:
    return np.dtype([(name, np.float64) for name in names_of(kind)], align=True)


def from_record(kind: type[P], record: Records) -> P:
    """One record as a checked parameter set."""
    values: dict[str, Any] = {name: float(record[name]) for name in names_of(kind)}
    for name, words in kind._words.items():
        values[name] = words[int(values[name])]
    return kind(**values)


def find_faults(kind: type[Parameters], records: Records) -> NDArray[np.object_]:
    """The first rule that each record breaks, as a sentence; "" where it breaks none."""
    faults = np.full(len(records), "", dtype=object)
    for name, requirement, holds in reversed(kind._rules):
        faults[~holds(records[name])] = f"{name} must be {requirement}"
    return faults
