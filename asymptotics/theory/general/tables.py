"""The forms of each cell as polynomials on panels, which compiled code can read."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ionic.base.arrays import Floats, Records
from ionic.cell.forms.forms import Forms
from ionic.cell.forms.survey import Remembered, nodes_of, surveys, values_at
from ionic.cell.parameters import CHARGE_END, CHARGE_START
from ionic.numerics.compiling import inlined

# A panel is a row: its ends, then the coefficients of phi_ci, phi_cd and 1/T_close in x from -1 to 1.
_TERMS = 8
LOW, HIGH, _CI, _CD, _CLOSING = 0, 1, 2, 2 + _TERMS, 2 + 2 * _TERMS

_NODES = chebyshev.chebpts1(_TERMS)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _TERMS - 1))
_TO_POWERS = np.linalg.inv(np.vander(_NODES, increasing=True))
_FIRST_EDGES = np.arange(0, 2, 1 / 16)
# A panel is halved while its last two Chebyshev coefficients are above this share of the form's size.
_TOLERANCE, _MOST_HALVINGS, _MOST_PANELS = 1e-6, 20, 2000
_NARROWEST = 1e-9


class Shape(NamedTuple):
    """The forms at one v. The nullcline is 1/h = ci + exp(-c) cd, and `_fall` is minus a slope in v."""

    ci: float
    cd: float
    ci_fall: float
    cd_fall: float
    closing: float  # 1/T_close
    closing_slope: float


@inlined
def _polynomial(panels: Floats, i: int, first: int, x: float) -> tuple[float, float]:
    value, slope = panels[i, first + _TERMS - 1], 0.0
    for n in range(_TERMS - 2, -1, -1):
        value, slope = value * x + panels[i, first + n], slope * x + value
    return value, slope


@inlined
def forms_at(panels: Floats, i: int, v: float) -> tuple[float, float, float, float, float, float]:
    """phi_ci and phi_cd over tau_in/tau_out, their slopes, and 1/T_close and its slope, by the panel `i`."""
    scale = 2 / (panels[i, HIGH] - panels[i, LOW])
    x = (v - panels[i, LOW]) * scale - 1
    (ci, ci_slope), (cd, cd_slope) = _polynomial(panels, i, _CI, x), _polynomial(panels, i, _CD, x)
    closing, closing_slope = _polynomial(panels, i, _CLOSING, x)
    return ci, cd, ci_slope * scale, cd_slope * scale, closing, closing_slope * scale


@inlined
def shape_at(panels: Floats, i: int, v: float) -> Shape:
    ci, cd, ci_slope, cd_slope, closing, closing_slope = forms_at(panels, i, v)
    per_v = 1 / v
    ci, cd = ci * per_v, cd * per_v
    return Shape(ci, cd, (ci - ci_slope) * per_v, (cd - cd_slope) * per_v, closing, closing_slope)


@inlined
def panel_of(panels: Floats, v: float, upwards: bool) -> int:
    """The panel that v enters if it moves up, or down."""
    i = 0
    while i + 1 < len(panels) and (panels[i, HIGH] <= v if upwards else panels[i, HIGH] < v):
        i += 1
    return i


def _tabulated(forms: Forms, cells: Records) -> list[Floats]:
    found, which = surveys(forms, cells)
    edges = [_edges(cell, found[n].kinks, found[n].reach) for cell, n in zip(cells, which, strict=True)]
    owner = np.repeat(np.arange(len(cells)), [len(own) - 1 for own in edges])
    low, high = np.concatenate([own[:-1] for own in edges]), np.concatenate([own[1:] for own in edges])
    owners, rows = [], []
    for halvings in range(_MOST_HALVINGS + 1):
        own, middle = cells[owner], (low + high) / 2
        values = values_at(nodes_of(forms), forms, own, middle[:, None] + (middle - low)[:, None] * _NODES)
        values[:2] *= (own["tau_out"] / own["tau_in"])[:, None]
        values[2] = np.where((middle > own["v_crit"])[:, None], 1 / values[2], 0.0)
        sizes = np.abs(values).max(axis=2)
        sizes[:2] = np.maximum(sizes[0] + sizes[1], 1.0)
        rough = (np.abs(_times(_TO_SERIES[-2:], values)).sum(axis=2) > _TOLERANCE * sizes).any(axis=0)
        rough &= (halvings < _MOST_HALVINGS) & (np.bincount(owner)[owner] < _MOST_PANELS)
        owners.append(owner[~rough])
        rows.append(np.column_stack([low, high, *_times(_TO_POWERS, values)])[~rough])
        if not rough.any():
            break
        owner = np.tile(owner[rough], 2)
        low, high = np.r_[low[rough], middle[rough]], np.r_[middle[rough], high[rough]]
    owner, panels = np.concatenate(owners), np.concatenate(rows)
    ordered = panels[np.lexsort((panels[:, LOW], owner))]
    return np.split(ordered, np.cumsum(np.bincount(owner))[:-1])


def _edges(cell: Records, kinks: Floats, reach: float) -> Floats:
    """No panel holds a kink, v_crit or an end of the charge's window. Those last three are exact."""
    exact = np.array([0.0, cell["v_crit"], CHARGE_START, CHARGE_END, max(reach, 2 * CHARGE_START)])
    others = np.sort(np.r_[kinks[:, 1:].ravel(), _FIRST_EDGES])
    apart = (np.abs(others[:, None] - exact).min(axis=1) > _NARROWEST) & (
        np.diff(others, prepend=0) > _NARROWEST
    )
    return np.union1d(exact, others[apart & (others < exact[-1])])


def _times(matrix: NDArray[np.floating], values: Floats) -> Floats:
    """A product whose rounding, unlike that of BLAS, does not depend on how many cells there are."""
    return sum(
        (values[..., n, None] * matrix[:, n] for n in range(1, _TERMS)), values[..., :1] * matrix[:, 0]
    )


tables = Remembered(_tabulated)
