"""The tables of a sweep, made from its arrays a block at a time."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from asymptotics.jobs.sweep.layout import UNFINISHED
from asymptotics.jobs.sweep.spec import values_in
from asymptotics.jobs.sweep.tiling import Block, size_of, tiling_of
from ionic.base.errors import InputError
from ionic.core.status import Status
from ionic.core.table import Table, stacked
from ionic.periodic.rhythms import Rhythm, rhythm_name

if TYPE_CHECKING:
    from asymptotics.jobs.sweep.reading import SweepResult

MAX_ROWS = 1_000_000
PERCENTS = (1, 5)
_BLOCK, _ROWS_BLOCK = 262_144, 8192
_PER_BEAT = ("apd", "di", "flag")
_WORDS: dict[str, Callable[[int], str]] = {
    "status": lambda code: "unfinished" if code == UNFINISHED else Status(code).name.lower(),
    "rhythm": lambda code: "" if code == UNFINISHED else rhythm_name(code),
    "stable": lambda code: ("false", "true", "")[code],
}


def reference_of(result: "SweepResult") -> str | None:
    """The model that errors are measured from. Older files do not name it."""
    return result.settings.get("reference", "ode" if "ode" in result.variables else None)


def percent_error(result: "SweepResult", model: str, index: Any = ()) -> NDArray[np.float64]:
    """|reference - model| in the last cycle's shortest or longest APD, in per cent of the former's mean APD.

    The worse of the two counts, since a mean would hide the size of an alternation.
    """
    reference = reference_of(result) or model
    shortest, longest = (
        np.abs(result.array(reference, name, index) - result.array(model, name, index))
        for name in ("min_apd", "max_apd")
    )
    return 100 * np.maximum(shortest, longest) / result.array(reference, "mean_apd", index)


def rhythms_differ(own: NDArray[Any], other: NDArray[Any]) -> NDArray[np.bool_]:
    """Where both rhythms are known, and are not the same."""
    return (own != other) & (np.minimum(own, other) > Rhythm.TOO_FEW_BEATS)


def points_in_blocks(result: "SweepResult") -> Iterator[Table]:
    """The table `points` in pieces: a row for each point and model."""
    models = list(result.variables)
    units = {name: unit for model in models[::-1] for name, unit in result.variables[model].items()}
    names = [name for name in units if name not in _PER_BEAT]
    units |= result.settings.get("units", {})
    for block in _blocks(result, _ROWS_BLOCK):
        size = size_of(block)
        swept = values_in(result.axes, result.samples, block)
        columns = {name: values.repeat(len(models)) for name, values in swept.items()}
        columns["model"] = np.tile(models, size)
        for name in names:
            values = np.column_stack([_column(result, model, name, block) for model in models]).ravel()
            columns[name] = _in_words(name, values) if name in _WORDS else values
        yield Table(columns, {name: unit for name, unit in units.items() if name not in _WORDS})


def _points(result: "SweepResult") -> Table:
    rows = math.prod(map(len, result.axes.values())) * len(result.variables)
    if rows > MAX_ROWS:
        raise InputError(
            f"a table of points has at most {MAX_ROWS:,} rows, not {rows:,}; take a slice with at, "
            "read arrays, or print it with the command `show --csv`"
        )
    return stacked(list(points_in_blocks(result)))


def _summary(result: "SweepResult") -> Table:
    rows = []
    for model in result.variables:
        counts: Counter[str] = Counter()
        for block in _blocks(result, _BLOCK):
            status = result.array(model, "status", block)
            masks = {
                "ok": status == Status.OK,
                "not_ok": status > Status.OK,
                "unfinished": status < Status.OK,
            }
            if reference := reference_of(result):
                differ = rhythms_differ(*(result.array(name, "rhythm", block) for name in (reference, model)))
                error = percent_error(result, model, block)
                masks |= {f"within_{percent}_percent": (error <= percent) & ~differ for percent in PERCENTS}
                masks["other_rhythm"] = differ
            counts.update({name: int(mask.sum()) for name, mask in masks.items()})
        rows.append({"model": model, **counts})
    return Table.from_rows(rows)


def _rhythms(result: "SweepResult") -> Table:
    counts = {model: Counter[int]() for model in result.variables}
    for model, own in counts.items():
        for block in _blocks(result, _BLOCK):
            codes, numbers = np.unique(result.array(model, "rhythm", block), return_counts=True)
            own.update(dict(zip(codes.tolist(), numbers.tolist(), strict=True)))
    total = sum(counts.values(), Counter[int]())
    seen = [code for code, _ in total.most_common() if code != UNFINISHED]
    columns = {model: np.array([own[code] for code in seen], int) for model, own in counts.items()}
    return Table({"rhythm": np.array([rhythm_name(code) for code in seen], str), **columns})


def _reasons(result: "SweepResult") -> Table:
    counts: Counter[tuple[str, int, str]] = Counter()
    for model in result.variables:
        for block in _blocks(result, _BLOCK):
            status = result.array(model, "status", block)
            if (bad := status > Status.OK).any():
                reasons = result.array(model, "reason", block)[bad]
                counts.update((model, *pair) for pair in zip(status[bad].tolist(), reasons, strict=True))
    models, codes, reasons = np.array(list(counts), object).reshape(-1, 3).T
    points = np.array(list(counts.values()), int)
    return Table({"model": models, "status": _in_words("status", codes), "points": points, "reason": reasons})


def _blocks(result: "SweepResult", most: int) -> Iterator[Block]:
    return tiling_of(tuple(map(len, result.axes.values())), most).blocks()


def _column(result: "SweepResult", model: str, name: str, block: Block) -> NDArray[Any]:
    if name not in result.variables[model]:
        return np.full(size_of(block), np.nan)
    return result.array(model, name, block).ravel()


def _in_words(name: str, codes: NDArray[Any]) -> NDArray[np.object_]:
    distinct, position = np.unique(codes, return_inverse=True)
    return np.array([_WORDS[name](code) for code in distinct.tolist()], object)[position]


TABLES = {"points": _points, "summary": _summary, "rhythms": _rhythms, "reasons": _reasons}
