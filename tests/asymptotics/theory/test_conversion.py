import math

import numpy as np
import pytest

from asymptotics import cell_to_map, default_cell, map_to_cell
from asymptotics.theory.conversion import FREE_CHOICES, cells_of, h_sldn, maps_of
from ionic.base.errors import InputError
from ionic.cell.parameters import MITCHELL_SCHAEFFER
from ionic.core.parameters import make_records
from mapping.maps.paper import TABLE_1, PaperMap
from tests.random_cells import random_population


def test_the_default_cell_is_table_1_inverted():
    cell = default_cell()
    assert (cell.tau_in, cell.kappa) == pytest.approx((0.1125032, 0.9598948), abs=5e-8)
    assert (cell.tau_out, cell.v_sldn, cell.v_crit, cell.v_stim, cell.t_stim) == (3, 0.9, 0.1, 0.25, 1)
    assert cell.shape == "parabola"
    assert cell_to_map(cell).as_dict() == pytest.approx(TABLE_1.as_dict(), rel=1e-13)


def test_random_cells_survive_the_round_trip():
    cells = random_population("limit", 2000, seed=1)[0].records
    maps, faults = maps_of(cells)
    back, missing = cells_of(maps, {name: cells[name] for name in FREE_CHOICES})
    assert not any(faults) and not any(missing)
    for name in cells.dtype.names:
        np.testing.assert_allclose(back[name], cells[name], rtol=1e-9, err_msg=name)


@pytest.mark.parametrize("changes", [{"kappa": 1.0}, {"tau_fclose": 900.0}, {"beta": math.inf}])
def test_edge_cells_survive_the_round_trip(changes):
    cell = default_cell().replace(**changes)
    assert map_to_cell(cell_to_map(cell)).as_dict() == pytest.approx(cell.as_dict())


def test_the_two_current_cell_has_its_published_map_and_comes_back():
    cell = MITCHELL_SCHAEFFER
    paper_map = cell_to_map(cell)
    assert paper_map.alpha == 1
    assert paper_map.a_max == pytest.approx(150 * math.log(6 / (4 * 0.3)))
    back = map_to_cell(paper_map, tau_out=6, v_crit=0.13, v_stim=0.2)
    assert back.as_dict() == pytest.approx(cell.as_dict())


@pytest.mark.parametrize(
    "choices", [{"tau_out": 0.03}, {"shape": "tent"}, {"v_sldn": 0.7, "v_crit": 0.2}, {"v_stim": 0.4}]
)
def test_the_free_choices_leave_the_map_alone(choices):
    cell = map_to_cell(TABLE_1, **choices)
    assert choices.items() <= cell.as_dict().items()
    assert h_sldn(cell) == pytest.approx(h_sldn(default_cell()))
    assert cell_to_map(cell).as_dict() == pytest.approx(TABLE_1.as_dict(), rel=1e-13)


@pytest.mark.parametrize(
    ("changes", "explanation", "remedy"),
    [
        ({"a_max": 700}, "kappa above 1.*raise a_max", {"a_max": 1000}),
        ({"beta": 0.1}, "kappa above 1.*or beta", {"beta": 0.5}),
        ({"alpha": 0.9}, "alpha must lie between 1 and tau_sclose/tau_fclose", {"alpha": 1.1}),
        ({"alpha": 1}, "alpha must lie between", {"alpha": 1.1}),
        ({"alpha": 20}, "alpha must lie between", {"alpha": 19}),
        ({"a_max": 1e6}, "kappa vanishes; lower a_max", {"a_max": 1e4}),
    ],
)
def test_a_map_without_a_cell_is_explained_and_the_remedy_works(changes, explanation, remedy):
    with pytest.raises(InputError, match=f"this map has no cell.*{explanation}"):
        map_to_cell(TABLE_1.replace(**changes))
    mended = TABLE_1.replace(**remedy)
    assert cell_to_map(map_to_cell(mended)).as_dict() == pytest.approx(mended.as_dict())


def test_a_cell_without_a_map_is_explained():
    with pytest.raises(InputError, match=r"no paper map: h_sldn.*below 1.*here it is 1\.389"):
        cell_to_map(default_cell().replace(tau_in=1))


def test_one_map_without_a_cell_leaves_the_others_right():
    maps = make_records(PaperMap, TABLE_1.as_dict() | {"a_max": [700, 889]})
    cells, faults = cells_of(maps, FREE_CHOICES)
    assert faults[0] and not faults[1]
    assert cells.kappa[1] == pytest.approx(0.9598948)


@pytest.mark.parametrize(
    ("choices", "message"),
    [({"tau_out": 0}, "tau_out"), ({"v_sldm": 0.8}, "did you mean 'v_sldn'"), ({"v_crit": 0.6}, "v_crit")],
)
def test_bad_choices_are_refused_by_name(choices, message):
    with pytest.raises(InputError, match=message):
        map_to_cell(TABLE_1, **choices)
