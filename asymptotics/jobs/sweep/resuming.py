"""What a sweep's file has finished, and whether a spec may go on with it."""

import dataclasses
import tomllib
from collections.abc import Mapping
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from asymptotics.jobs.sweep.layout import UNFINISHED
from asymptotics.jobs.sweep.reading import stored_points
from asymptotics.jobs.sweep.spec import Plan
from asymptotics.jobs.sweep.tiling import Tiling
from asymptotics.storage.results import SETTINGS, SWEEP, open_result, package_version, read_settings
from ionic.base.errors import InputError

_ROUNDING = 1e-13  # relative; two machines differ by a few 1e-16 in a power or a logarithm


def progress_of(file: BinaryIO, plan: Plan) -> tuple[Plan, Tiling, NDArray[np.bool_]]:
    """`plan` with the file's own points, how the file is cut, and which chunks it holds.

    Any other sweep's file is refused, untouched.
    """
    path = getattr(file, "name", "the sweep")
    with open_result(file) as stored:
        if stored.attrs["kind"] != SWEEP:
            raise InputError(f"{path} is a result of {stored.attrs['kind']}, not a sweep; name another file")
        plan = _as_started(plan, stored, path)
        status = stored[plan.method.models[0]]["status"]
        tiling = Tiling(status.shape, status.chunks)
        finished = (status[tuple(slice(None, None, side) for side in tiling.tile)] != UNFINISHED).ravel()
        if (version := stored.attrs["package_version"]) != package_version() and not finished.all():
            raise InputError(f"{path} was started by release {version}; resume it with that release")
    return plan, tiling, finished


def _as_started(plan: Plan, stored: h5py.File, path: str) -> Plan:
    """The stored points are the ones that count: another machine, or another SciPy, may work out others."""
    axes, samples = stored_points(stored)
    started = dataclasses.replace(
        plan, axes=axes, samples=samples, toml=read_settings(stored[SETTINGS])["spec"]
    )
    same_method = stored.attrs["digest"] in (started.digest(), _first_digest(started))
    if same_method and _same_to_rounding({**axes, **samples}, {**plan.axes, **plan.samples}):
        return started
    before, now = tomllib.loads(started.toml), tomllib.loads(plan.toml)
    keys = [key for key in before | now if before.get(key) != now.get(key)]
    if same_method and not {"axes", "sobol"} & {*keys} and [*axes, *samples] == [*plan.axes, *plan.samples]:
        return started
    what = " and ".join(keys) or ("order of axes" if same_method else "models' equations or values")
    raise InputError(
        f"{path} was started with another spec, which differs in its {what}; "
        "resume with that spec, or name another file"
    )


def _first_digest(plan: Plan) -> str:
    """The digest as release 0.1.0 stored it, of the points' bits."""
    points = (*plan.axes.items(), *plan.samples.items())
    return plan.digest(b"".join(name.encode() + values.tobytes() for name, values in points))


def _same_to_rounding(stored: Mapping[str, NDArray[Any]], given: Mapping[str, NDArray[Any]]) -> bool:
    def same(one: NDArray[Any], other: NDArray[Any]) -> bool:
        if one.shape == other.shape and one.dtype.kind == other.dtype.kind == "f":
            return np.allclose(one, other, rtol=_ROUNDING, atol=0)
        return np.array_equal(one, other)

    return list(stored) == list(given) and all(same(stored[name], given[name]) for name in stored)
