"""restitution compare"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli import options
from asymptotics.cli.maps import map_option, read_map
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from asymptotics.cli.output import Output
    from asymptotics.models.setup import Setup
    from ionic.core.schedule import Schedule

_LEGEND = "Errors are ODE - map. One step ahead, a map starts from the ODE's state at each stimulus."


@click.command("compare")
@options.models_option("paper,limit,corrected")
@options.schedule_options
@options.state_option
@options.setup_options
@map_option
@options.tolerance_option
@options.output_options
def command(
    models: tuple[str, ...],
    schedule: "Schedule",
    state: list[float] | None,
    setup: "Setup",
    map_file: Path | None,
    tolerance: float,
    output: "Output",
) -> None:
    """Pace the ODE and the maps on one schedule, and compare them beat by beat."""
    from asymptotics.jobs.compare.job import compare
    from asymptotics.models.registry import make_model
    from asymptotics.theory.conversion import checked_map

    cell, notes = setup.cell(), []
    if map_file and "paper" not in models:
        raise InputError("--map gives the paper map, so --model must include paper")
    paper_map = checked_map(cell, read_map(map_file, cell) if map_file else None)
    names = [name for name in models if name != "ode"]
    if paper_map is None and "paper" in names and len(names) > 1:
        names.remove("paper")
        notes.append("This cell has no paper map, because h_sldn is not below 1.")
    maps = [paper_map if name == "paper" and paper_map else make_model(name, setup) for name in names]
    result = compare(cell, schedule, maps=maps, state=state, tolerance=tolerance)
    also = ["summary", "disagreements"] if result["disagreements"].rows else ["summary"]
    output.deliver(result, also, notes if output.csv else [_LEGEND, *notes])
