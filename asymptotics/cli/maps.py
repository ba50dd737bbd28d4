"""Which paper map compare and validate test: the cell's own, that of the option --map, or none."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli.models import Choice
from asymptotics.cli.options import FILE
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from ionic.cell.parameters import Cell
    from ionic.models.model import Model
    from mapping.maps.paper import PaperMap

map_option = click.option(
    "--map",
    "map_file",
    type=FILE,
    metavar="FILE.toml",
    help="Test this paper map in place of the cell's own.",
)


def read_map(path: Path, cell: "Cell") -> "PaperMap":
    """The map in a parameter file. What the file does not name is as in the map of `cell`."""
    from asymptotics.models.setup import Setup
    from asymptotics.theory.conversion import cell_to_map
    from ionic.core.parameters import names_of
    from mapping.maps.paper import PaperMap

    values, names = Setup.read(path).values, names_of(PaperMap)
    if strangers := [name for name in values if name not in names]:
        raise InputError(f"{path}: {strangers[0]} is no parameter of a map; give the cell with --params")
    if not values:
        raise InputError(f"{path} names no parameter; write lines such as alpha = 1.174")
    if set(names) - {"pump_power"} <= values.keys():  # then the cell need not have a map
        return PaperMap(**{"pump_power": cell.pump_power, **values})
    return cell_to_map(cell).replace(**values)


def compared_models(
    choice: Choice, reference: str, map_file: Path | None
) -> "tuple[Model, list[Model], list[str]]":
    """The reference, the models to hold against it, and notes on what was left out."""
    from asymptotics.models.setup import Setup
    from asymptotics.theory.conversion import h_sldn
    from ionic.cell.forms.forms import Forms

    names = [name for name in choice.names if name != reference]
    others = [name for name in names if name != "paper"]
    notes: list[str] = []
    has_forms = Forms.among(choice.values) is not None
    if map_file:
        if "paper" not in choice.names:
            raise InputError("--map gives the paper map, so --model must include paper")
        if reference == "paper":
            raise InputError("--map gives the paper map to test, so --reference must be another model")
        cell = Setup(choice.values).cell() if has_forms else _usual_cell(choice)
        truth, *maps = choice.make([reference, *others])
        return truth, [read_map(map_file, cell), *maps], notes

    # A cell may lack a paper map. Where that is not dropped here, making it gives the error.
    if has_forms and choice.is_default:
        names = others
    elif "paper" in names and others and reference == "ode" and h_sldn(_usual_cell(choice)) >= 1:
        names, notes = others, ["This cell has no paper map, because h_sldn is not below 1."]
    truth, *maps = choice.make([reference, *names])
    return truth, maps, notes


def _usual_cell(choice: Choice) -> "Cell":
    """The paper's cell, from those of the values that are its own."""
    from asymptotics.models.setup import NAMES, Setup

    return Setup({name: value for name, value in choice.values.items() if name in NAMES}).cell()
