"""The option --map, which hands compare and validate the paper map to test."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli.options import FILE
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from ionic.cell.parameters import Cell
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
