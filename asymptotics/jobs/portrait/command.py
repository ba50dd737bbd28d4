"""restitution portrait"""

import dataclasses
import logging
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from asymptotics.cli import options
from asymptotics.cli.models import Choice, model_options
from asymptotics.cli.reading import given_reading_options, reading_options, role_option
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from asymptotics.cli.output import Output
    from ionic.core.beats import BeatTable
    from ionic.models.model import Model

log = logging.getLogger(__name__)
_LEGEND = "The first table is what the protocol measures; the second has true steady states and derivatives."


def _time(name: str, text: str) -> options.Command:
    return click.option(name, type=float, metavar="MS", help=text)


@click.command("portrait")
@click.argument("file", type=options.FILE, required=False)
@model_options("ode", beats=False)
@_time("--start", "The first BCL.  [default: 1000]")
@_time("--stop", "The last BCL.  [default: where 1:1 is lost]")
@_time("--step", "The fall from one BCL to the next.  [default: 100]")
@_time("--min-step", "A step that loses 1:1 is halved, down to this.  [default: 5]")
@_time("--duration", "How long each BCL is held before its steady beats.  [default: 60000]")
@_time("--lead-in", "Further pacing at the first BCL, which starts from rest.  [default: 120000]")
@click.option("--steady-beats", type=int, metavar="N", help="Beats that count as steady.  [default: 5]")
@_time("--perturbation", "One beat comes this much late, and one as early.  [default: 50]")
@click.option("--recovery-beats", type=int, metavar="N", help="Beats after each of those.  [default: 5]")
@click.option("--steady-state", is_flag=True, help="Take the steady beats from the true 1:1 orbit.")
@click.option("--recording", type=options.FILE, help="The same as FILE.")
@role_option
@reading_options
@options.output_options
def command(
    file: Path | None, choice: Choice, recording: Path | None, output: "Output", **given: Any
) -> None:
    """Run the perturbed downsweep, and report the restitution portrait.

    FILE is a trace or a table of beats. It is analysed in place of a model or, with --model, beside it.
    """
    from asymptotics.jobs.portrait.job import portrait, remarks
    from mapping.protocols.downsweep import Downsweep

    if file and recording:
        raise InputError("give one recording, as FILE or with --recording")
    recording = file or recording
    unused = [flag for flag in given_reading_options() if flag not in ("--percent", "--threshold")]
    if not recording and unused:
        raise InputError(f"{unused[0]} says how to read a recording; name its file too")
    output.spare([recording] if recording else [], "the recording")
    changes = {own.name: given.pop(own.name, None) for own in dataclasses.fields(Downsweep)}
    protocol = Downsweep(**{name: value for name, value in changes.items() if value is not None})
    made = [] if recording and choice.is_default else _made(choice, given, bool(recording))
    result = portrait(made, protocol, recording=_beats(recording, given) if recording else None)
    also = ["exact"] if "exact" in result.tables and not output.csv else []
    output.deliver(result, also, [_LEGEND] * len(also) + remarks(result))


def _made(choice: Choice, given: dict[str, Any], has_recording: bool) -> "list[Model]":
    """A model from a file takes the recording's definition of a beat."""
    from asymptotics.models.registry import is_equations

    if has_recording and not any(map(is_equations, choice.names)):
        return choice.make()
    percent, *others = given["percent"] or [None]
    if others:
        raise InputError("a portrait takes one --percent")
    return choice._replace(
        options=choice.options | {"percent": percent, "threshold": given["threshold"]}
    ).make()


def _beats(path: Path, given: dict[str, Any]) -> "BeatTable":
    from asymptotics.jobs.fit.measurements import read_data, reading_of
    from ionic.core.beats import BeatTable

    runs, how = read_data(path, reading_of(**given))
    if len(runs) != 1 or not isinstance(runs[0], BeatTable):
        raise InputError(f"{path} is not one run of consecutive beats, which a portrait needs; fit takes it")
    log.info("%s", how)
    return runs[0]
