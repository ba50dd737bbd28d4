"""restitution compare"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli import options
from asymptotics.cli.maps import map_option, read_map
from asymptotics.cli.models import Choice, model_options, reference_option
from asymptotics.cli.schedules import schedule_options
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from asymptotics.cli.output import Output
    from ionic.core.schedule import Schedule

_LEGEND = "Errors are reference - model. One step ahead, a model starts from the reference's state each time."


@click.command("compare")
@model_options("paper,limit,corrected")
@reference_option
@schedule_options
@options.state_option
@map_option
@options.output_options
def command(
    choice: Choice,
    reference: str | None,
    schedule: "Schedule",
    state: list[float] | None,
    map_file: Path | None,
    output: "Output",
) -> None:
    """Pace a reference and other models on one schedule, and compare them beat by beat."""
    from asymptotics.jobs.compare.job import compare
    from asymptotics.models.setup import NAMES, Setup
    from asymptotics.theory.conversion import h_sldn
    from ionic.cell.forms.forms import Forms

    if map_file and "paper" not in choice.names:
        raise InputError("--map gives the paper map, so --model must include paper")
    reference = choice.reference(reference)
    names, notes = [name for name in choice.names if name != reference], []
    wanted = [name for name in names if name != "paper"]
    if Forms.among(choice.values) and (choice.is_default or map_file):
        names, cell = wanted, Setup(choice.values).cell()
    elif "paper" in names and (map_file or (wanted and reference == "ode")):
        cell = Setup({name: value for name, value in choice.values.items() if name in NAMES}).cell()
        if not map_file and h_sldn(cell) >= 1:
            notes.append("This cell has no paper map, because h_sldn is not below 1.")
        names = wanted if map_file or notes else names
    truth, *maps = choice.make([reference, *names])
    result = compare(
        truth, schedule, maps=[read_map(map_file, cell), *maps] if map_file else maps, state=state
    )
    also = ["summary", "disagreements"] if result["disagreements"].rows else ["summary"]
    output.deliver(result, also, notes if output.csv else [_LEGEND, *notes])
