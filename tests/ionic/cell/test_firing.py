"""A cell whose tau_out was shortened on its own is told why it cannot fire."""

import numpy as np
import pytest

from asymptotics import Setup, default_cell
from asymptotics.cli import main
from asymptotics.jobs.steady.job import remarks, steady
from ionic import MITCHELL_SCHAEFFER, ODE, Flag, SimulationError, Status
from ionic.cell.firing import LEAKING_PULSE, WEAK_CURRENT, firing_faults
from ionic.models.model import firing_fault
from tests.random_cells import wild_population

CELL = default_cell()


@pytest.mark.parametrize(
    ("cell", "fault"),
    [
        (CELL.replace(tau_out=0.1), WEAK_CURRENT),
        (CELL.replace(tau_out=0.3), WEAK_CURRENT),
        (Setup({"tau_out": 0.01, "a_max": 1000}).cell(), LEAKING_PULSE),
        (CELL.scaled(0.01), ""),
        (CELL.replace(v_stim=0), ""),
        (MITCHELL_SCHAEFFER, ""),
    ],
)
def test_the_cause_is_named_only_where_it_is_tau_out(cell, fault):
    assert firing_fault(ODE(cell)) == fault


def test_no_cell_that_is_blamed_fires_before_it_is_well_rested():
    cells = wild_population(2000, 3)
    cells.records.t_stim *= 5
    blamed = cells.take(firing_faults(cells.records) != "")
    assert set(firing_faults(blamed.records)) == {WEAK_CURRENT, LEAKING_PULSE}
    blamed.records.tau_open = 1e9  # so that the gate stays where it is put
    pushed = (
        blamed.records.v_stim / blamed.records.t_stim * blamed.records.tau_out > 0.3
    )  # by the pulse alone
    assert np.all(blamed.take(~pushed).run([1e4], (0, 0.75, 0)).flag == Flag.SKIPPED)


def test_the_error_of_an_orbit_names_the_cause_and_not_the_stimulus():
    with pytest.raises(SimulationError, match=r"too short for tau_in.*delta.*a_max") as caught:
        ODE(CELL.replace(tau_out=0.1)).orbit(1000)
    assert caught.value.status == Status.NO_ORBIT


@pytest.mark.parametrize("command", ["pace", "steady"])
def test_set_warns_once(command, capsys):
    main([command, "--set", "tau_out=0.1"])
    assert capsys.readouterr().err.count("cannot fire, or only after a long rest: tau_out is too short") == 1


def test_steady_gives_the_cause_in_place_of_a_stronger_stimulus():
    notes = " ".join(remarks(steady(ODE(CELL.replace(tau_out=0.1)), 1000)))
    assert "too short for tau_in" in notes
    assert "stronger" not in notes
