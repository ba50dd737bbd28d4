"""The options of every command that reads a recording. They reach the library under their own names."""

from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from asymptotics.cli.options import Command, Numbers
from ionic.base.errors import InputError


class _Times(Numbers):
    """Numbers separated by commas, or the name of a file that lists them."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> list[float]:
        try:
            return super().convert(value, param, ctx)
        except click.BadParameter:
            from ionic.recordings.reading.pulses import read_stimuli

            return read_stimuli(Path(value)).tolist()


def _roles(_: click.Context, __: click.Parameter, choices: tuple[str, ...]) -> dict[str, str]:
    if wrong := [choice for choice in choices if "=" not in choice]:
        raise InputError(f"--column takes ROLE=NAME, such as apd=APD90 or voltage=2; got {wrong[0]!r}")
    return {role.strip().lower(): name for role, _, name in (choice.partition("=") for choice in choices)}


def _choice(*choices: str) -> dict[str, Any]:
    return {"type": click.Choice(choices), "default": choices[0], "show_default": True}


def _value(kind: Any, metavar: str) -> dict[str, Any]:
    return {"type": kind, "metavar": metavar}


_OPTIONS = {
    "--percent": (_value(Numbers(), "X,X,..."), "APDx, from each beat's peak and rest.  [default: 90]"),
    "--threshold": (_value(float, "V"), "APD at this voltage instead, in the file's unit."),
    "--onset": (
        _choice("level", "steepest"),
        "Where a beat starts; steepest suits cells that beat by themselves.",
    ),
    "--min-amplitude": (_value(float, "V"), "The least height of a beat, in the file's unit."),
    "--window": (_value(Numbers(), "MS,MS"), "Use only this stretch of the trace."),
    "--stimuli": (_value(_Times(), "MS,MS,...|FILE"), "The times of the stimuli."),
    "--stimulus-column": (_value(str, "NAME"), "A channel whose pulses are the stimuli."),
    "--drift": (_choice("auto", "on", "off"), "Subtract a baseline that follows the rests."),
    "--keep-artefacts": ({"is_flag": True}, "Cut no spike off the trace."),
    "--polarity": (_choice("auto", "up", "down"), "Which way the beats point."),
    "--voltage-scale scale": (
        _choice("auto", "cell", "any"),
        "With cell, a beat must pass v = 0.5, as in the solver.",
    ),
    "--dt": (_value(float, "MS"), "The time between samples, if there is no time column."),
    "--sweep-interval": (_value(float, "MS"), "From the start of one sweep to the start of the next."),
    "--time-unit": (_value(str, "UNIT"), "us, ms, s or min."),
    "--voltage-unit": (_value(str, "UNIT"), "Such as mV, if the file does not say."),
    "--table": (_value(str, "NAME"), "The worksheet, HDF5 table or MATLAB variable."),
    "--decimal": ({"type": click.Choice(["point", "comma"])}, "The decimal mark."),
}
role_option = click.option(
    "--column",
    "columns",
    multiple=True,
    callback=_roles,
    metavar="ROLE=NAME",
    help="Which column is apd, di, bcl, onset, stimulus, s2 or protocol; or a trace's time or voltage.",
)


def reading_options(command: Command) -> Command:
    """How a user's file is read, and its beats are found."""
    for flag, (settings, text) in reversed(_OPTIONS.items()):
        command = click.option(*flag.split(), help=text, **settings)(command)
    return command


def given_reading_options() -> list[str]:
    """The flags of those that the running command was given."""
    context = click.get_current_context()
    return [
        own.opts[0]
        for own in context.command.params
        if own.opts[0] in (*" ".join(_OPTIONS).split(), "--column")
        and context.get_parameter_source(own.name or "") is ParameterSource.COMMANDLINE
    ]
