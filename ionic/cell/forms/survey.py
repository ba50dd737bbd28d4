"""Where the forms of each cell have kinks, how high v can go, and whether the cell is excitable at all."""

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats, Records
from ionic.cell.forms.forms import FORM_NAMES, PREFIX, Forms, comparisons
from ionic.cell.parameters import CHARGE_END
from ionic.equations.symbolic.graph import Node, depending, evaluated, reachable

HIGHEST_V = 2.0
KINKS_EACH = 4  # of one comparison
NO_KINK = 1e30

# The grid avoids round numbers, where a form may be 0/0.
_GRID = np.r_[1e-9, (np.arange(1024) + 0.4712) * HIGHEST_V / 1024]
_SECTIONS, _ROUNDS = np.linspace(0, 1, 17), 5
_ROUNDING = 1e-14
_BESIDE_A_POLE, _HUGE = 1e-9, 1e4
_CELLS_AT_ONCE, _REMEMBERED = 64, 10_000
_ALSO_READ = ("tau_in", "tau_out", "v_stim", "t_stim", "v_crit")

T = TypeVar("T")
Rows = NDArray[np.intp]


class Survey(NamedTuple):
    kinks: Floats  # (comparisons, 1 + KINKS_EACH): whether it holds at rest, and where that changes
    reach: float  # no stimulus takes v higher
    fault: str  # why the cell is not excitable, or ""


class Remembered(Generic[T]):
    """`compute(forms, cells)`, once for all cells that differ in nothing that shapes their nullcline."""

    def __init__(self, compute: Callable[[Forms, Records], Sequence[T]]) -> None:
        self._compute, self._lock = compute, threading.Lock()
        self._known: dict[tuple[Forms, bytes], T] = {}

    def __call__(self, forms: Forms, cells: Records) -> tuple[list[T], Rows]:
        """The distinct answers, and which of them each cell has."""
        plain = np.asarray(cells)
        table = np.column_stack([plain[name] for name in (*forms.inputs.values(), *_ALSO_READ)])
        rows = table.view(f"V{table.shape[1] * table.itemsize}")[:, 0]
        distinct, first, which = np.unique(rows, return_index=True, return_inverse=True)
        keys = [(forms, row) for row in distinct.tolist()]
        with self._lock, np.errstate(all="ignore"):
            if len(self._known) > max(_REMEMBERED, len(keys)):
                self._known.clear()
            missing = [n for n, key in enumerate(keys) if key not in self._known]
            for start in range(0, len(missing), _CELLS_AT_ONCE):
                some = missing[start : start + _CELLS_AT_ONCE]
                answers = self._compute(forms, plain[first[some]])
                self._known.update(zip((keys[n] for n in some), answers, strict=True))
            return [self._known[key] for key in keys], which


@functools.lru_cache(64)
def nodes_of(forms: Forms, guarded: bool = True) -> list[Node]:
    return forms.nodes(guarded=guarded)


def values_at(nodes: Sequence[Node], forms: Forms, cells: Records, v: Floats) -> Floats:
    """An array (nodes, cells, points), for `v` with a row for each cell or one row for all."""
    inputs = {name: cells[field][:, None] for name, field in forms.inputs.items()}
    values = np.empty((len(nodes), len(cells), v.shape[-1]))
    for row, own in zip(values, evaluated(nodes, inputs | {"v": v}), strict=True):
        row[:] = own
    return values


def _surveyed(forms: Forms, cells: Records) -> list[Survey]:
    compared = comparisons(nodes_of(forms))
    kinks = np.full((len(cells), len(compared), 1 + KINKS_EACH), NO_KINK)
    crowded = np.zeros(len(cells), bool)
    for n, node in enumerate(compared):
        kinks[:, n, 0], rows, roots = _changes(node.operands, forms, cells)
        place = np.arange(len(rows)) - np.searchsorted(rows, rows)
        crowded[rows[place >= KINKS_EACH]] = True
        kinks[rows, n, 1 + np.minimum(place, KINKS_EACH - 1)] = roots
    values, poles = values_at(nodes_of(forms, False), forms, cells, _GRID), _poles(forms, cells)
    found = []
    for n, cell in enumerate(cells):
        reach, fault = _judged(cell, values[:, n], poles[:, n])
        if crowded[n] and not fault:
            fault = f"one min, max or abs in the forms changes sides more than {KINKS_EACH} times"
        found.append(Survey(kinks[n].copy(), reach, fault))
    return found


def _changes(pair: Sequence[Node], forms: Forms, cells: Records) -> tuple[Any, Rows, Floats]:
    """Whether pair[0] < pair[1] at rest; and the cell and the v of each place where that changes."""

    def margin(own: Records, v: Floats) -> Floats:
        a, b = values_at(pair, forms, own, v)
        return b - a - _ROUNDING * np.minimum(np.abs(a), np.abs(b))

    holds = margin(cells, _GRID) > 0
    rows, at = np.nonzero(holds[:, 1:] != holds[:, :-1])
    low, high, each = _GRID[at], _GRID[at + 1], np.arange(len(rows))
    if not rows.size:
        return holds[:, 0], rows, low
    for _ in range(_ROUNDS):
        v = low[:, None] + (high - low)[:, None] * _SECTIONS
        gap = margin(cells[rows], v)
        after = np.argmax(((gap > 0) != holds[rows, at, None])[:, 1:] | (_SECTIONS[1:] == 1), axis=1) + 1
        low, high = v[each, after - 1], v[each, after]
    share = np.nan_to_num(gap[each, after - 1] / (gap[each, after - 1] - gap[each, after]))
    return holds[:, 0], rows, low + (high - low) * np.clip(share, 0, 1)


def _poles(forms: Forms, cells: Records) -> Floats:
    """The lowest v at which each form of each cell divides by 0 and blows up, or inf."""
    nodes, lowest = nodes_of(forms), np.full((len(FORM_NAMES), len(cells)), np.inf)
    graph = nodes[0].graph
    moving = depending(nodes, [graph.input("v")])
    for node in reachable(nodes):
        if node.operation == "reciprocal" and node in moving:
            _, rows, roots = _changes([node.operands[0], graph.number(0)], forms, cells)
            near, far = np.abs(
                values_at(nodes, forms, cells[rows], roots[:, None] + [_BESIDE_A_POLE, 1e-3])
            ).T
            for form, blows_up in enumerate((near > _HUGE * far).T):
                np.minimum.at(lowest[form], rows[blows_up], roots[blows_up])
    return lowest


def _judged(cell: Records, values: Floats, poles: Floats) -> tuple[float, str]:
    """How high v can go, and what is wrong, from the forms on the grid. The cell is rested: h = 1, c = 0."""
    v, inward, v_crit = _GRID, (values[0] + values[1]) * cell["tau_out"] / cell["tau_in"], cell["v_crit"]
    net, active = inward - v, v > v_crit
    top = v[net > 0].max(initial=0.0)
    top = min(top, v[(v > max(v[active & (net > 0)].min(initial=2.0), 1.0)) & ~(net > 0)].min(initial=top))
    stopped = ~(net + cell["v_stim"] * cell["tau_out"] / cell["t_stim"] > 0)
    reach = v[(v > top) & (stopped | (v > top + cell["v_stim"]))].min(initial=v[-1])
    # Only a pulse takes v past the plateau, and there a root of a negative number counts as 0.
    met = v <= max(top, CHARGE_END)
    for name, own, pole, used in zip(FORM_NAMES, values, poles, (met, met, met & active), strict=True):
        if (bad := used & ~np.isfinite(own)).any():
            return reach, f"{PREFIX}{name} has no finite, real value at v = {v[bad][0]:.2f}"
        if v[used][0] <= pole <= (v[used][-1] if name == "T_close" else reach):
            return reach, f"{PREFIX}{name} divides by zero at v = {pole:.3g}"
    if top == v[-1]:
        return reach, _unexcitable(
            f"nothing stops v from rising past {HIGHEST_V:g}; give both a factor 1 - v"
        )
    if (bad := active & (v < reach) & (values[2] <= 0) & (v < np.maximum(top, poles[2]))).any():
        return (
            reach,
            f"{PREFIX}T_close must be positive, but at v = {v[bad][0]:.2f} it is {values[2, bad][0]:.3g}",
        )
    if inward[0] < -1e-6:
        return reach, _unexcitable(
            "their sum is negative at v = 0, so v sinks below rest; multiply them by v"
        )
    if not (net[~active] < 0).any():
        cause = (
            "the inward current outweighs the outward one at every v below v_crit, so the cell never rests"
        )
        return reach, _unexcitable(f"{cause}; let them start like v**2, or raise tau_in")
    if top < CHARGE_END:
        gain = (inward / v)[v > CHARGE_END][: len(v) // 4].max()
        remedy = (
            f"make them over {1 / gain:.3g} times as large, or tau_in as small"
            if gain > 0
            else "make them positive"
        )
        return reach, _unexcitable(f"even with the gate open they hold up no plateau above v = 0.5; {remedy}")
    if np.argmax((inward / v)[active & met] * (1 + 1e-12 * v[active & met])) == 0:
        cause = "their sum over v has no peak above v_crit, so the plateau sinks to v_crit and never ends"
        return reach, _unexcitable(f"{cause}; lower v_crit, or move the peak up")
    return reach, ""


def _unexcitable(cause: str) -> str:
    return f"phi_ci and phi_cd make no excitable cell: {cause}"


surveys = Remembered(_surveyed)
