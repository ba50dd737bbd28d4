"""What a sweep is to compute, from a TOML file or from Python."""

import dataclasses
import hashlib
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from numpy.typing import NDArray

from asymptotics.jobs.sweep.axes import SOBOL_OPTIONS, axis_values, sobol_samples
from asymptotics.jobs.sweep.points import BEATS, ORBITS, SUMMARIES, Method
from asymptotics.models.registry import MODEL_NAMES, make_model
from asymptotics.models.setup import NAMES, Setup, check_names
from asymptotics.storage.toml_files import read_toml
from ionic.base.arrays import Floats, frozen
from ionic.base.errors import InputError, as_count, as_positive, require_known
from ionic.base.files import PathLike
from ionic.cell.ode import DEFAULT_TOLERANCE
from ionic.core.schedule import Schedule

MAX_BEATS = 100_000
DEFAULT_BCL = 1000.0
SAMPLE = "sample"  # the axis along which Sobol samples lie
_SWEEPABLE = ("bcl", *(name for name in NAMES if name != "preset"))


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class SweepSpec:
    """The fields are the keys of a sweep's TOML file, and take the same values.

    The points are every combination of the `axes` and the `sobol` samples, with `parameters` held fixed. Each
    is paced from rest for `beats` stimuli, of which `store` keeps the "beats" or only "summaries". Without
    `beats`, the "orbits" are solved for instead.
    """

    axes: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    sobol: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    parameters: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    models: Sequence[str] = MODEL_NAMES
    beats: int | None = None
    store: str | None = None
    tolerance: float = DEFAULT_TOLERANCE

    def __post_init__(self) -> None:
        self.plan()

    @classmethod
    def read(cls, path: PathLike) -> "SweepSpec":
        """Read a sweep's TOML file."""
        values = read_toml(Path(path))
        try:
            if stray := [name for name in values if name in ("bcl", *NAMES)]:
                raise InputError(f"{stray[0]} belongs under [parameters], or under [axes] to sweep it")
            require_known("key", values, (field.name for field in dataclasses.fields(cls)))
            return cls(**values)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def plan(self) -> "Plan":
        _check_names(self)
        fixed = {name: _plain(value) for name, value in self.parameters.items()}
        Setup({name: value for name, value in fixed.items() if name != "bcl"})
        Schedule([as_positive("bcl", fixed.get("bcl", DEFAULT_BCL))])
        axes = {name: axis_values(name, given) for name, given in self.axes.items()}
        samples = sobol_samples(self.sobol) if self.sobol else {}
        if samples:
            axes[SAMPLE] = frozen(np.arange(self.sobol["count"]))
        if "bcl" not in axes | samples:
            fixed.setdefault("bcl", DEFAULT_BCL)
        method = _method(self)
        tables = {"parameters": fixed, "axes": _plain(self.axes), "sobol": _plain(self.sobol)}
        written = {key: value for key, value in (method._asdict() | tables).items() if value}
        return Plan(method, fixed, axes, samples, tomli_w.dumps(written))


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """A spec that has been checked, with its axes written out."""

    method: Method
    fixed: Mapping[str, Any]
    axes: Mapping[str, NDArray[Any]]
    samples: Mapping[str, Floats]
    toml: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def digest(self) -> str:
        """Equal for two plans that have the same points and method, however they were written."""
        fixed = {
            name: value if isinstance(value, str) else float(value) for name, value in self.fixed.items()
        }
        digest = hashlib.sha256(repr((tuple(self.method), sorted(fixed.items()), self.shape)).encode())
        for name, values in (*self.axes.items(), *self.samples.items()):
            digest.update(name.encode() + values.tobytes())
        return digest.hexdigest()


def values_in(
    axes: Mapping[str, NDArray[Any]], samples: Mapping[str, Floats], block: tuple[slice, ...]
) -> dict[str, NDArray[Any]]:
    """Each swept parameter at each point of a block, in the order of storage."""
    grids = np.meshgrid(*(axis[part] for axis, part in zip(axes.values(), block, strict=True)), indexing="ij")
    values = {name: grid.ravel() for name, grid in zip(axes, grids, strict=True)}
    return values | {name: sampled[values[SAMPLE]] for name, sampled in samples.items()}


def _check_names(spec: SweepSpec) -> None:
    for key in ("axes", "sobol", "parameters"):
        if not isinstance(getattr(spec, key), Mapping):
            raise InputError(f"{key} must be a table of names and values: [{key}] in TOML, a dict in Python")
    for name in (*spec.axes, *spec.sobol, *spec.parameters):
        if name in ("models", "beats", "store", "tolerance"):
            raise InputError(f"{name} is no parameter; write it at the top, before any [table]")
    swept = [*spec.axes, *(name for name in spec.sobol if name not in SOBOL_OPTIONS)]
    require_known("axis", swept, _SWEEPABLE)
    require_known("parameter", spec.parameters, ("bcl", *NAMES))
    if not spec.axes and not spec.sobol:
        raise InputError("there is nothing to sweep; under [axes], write such a line as bcl = [400, 1000]")
    names = [*swept, *spec.parameters]
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice; keep it under one of [parameters], [axes] and [sobol]")
    check_names(dict.fromkeys(name for name in names if name != "bcl"))


def _method(spec: SweepSpec) -> Method:
    models = [spec.models] if isinstance(spec.models, str) else spec.models
    if not isinstance(models, Sequence) or not models:
        raise InputError(f"models must be a list of one or more of {', '.join(MODEL_NAMES)}")
    require_known("model", models, MODEL_NAMES)
    tolerance = make_model("ode", Setup(), spec.tolerance).as_dict()["tolerance"]
    store = (ORBITS if spec.beats is None else BEATS) if spec.store is None else spec.store
    require_known("store", [store], (BEATS, SUMMARIES, ORBITS))
    if store == ORBITS and spec.beats is not None:
        raise InputError('orbits are solved for, not paced; leave out either beats or store = "orbits"')
    if store != ORBITS and spec.beats is None:
        raise InputError(f'store = "{store}" needs a number of stimuli, such as beats = 200')
    beats = 0 if store == ORBITS else as_count("beats", spec.beats, MAX_BEATS)
    return Method(tuple(name for name in MODEL_NAMES if name in models), store, beats, tolerance)


def _plain(value: Any) -> Any:
    """`value` in the types that TOML has."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
