"""The options that say when the stimuli come."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli.options import FILE, Command, Numbers, option_group
from ionic.base.errors import InputError

if TYPE_CHECKING:
    from ionic.core.schedule import Schedule

_BCL, _BEATS, _RANDOM_BEATS = 1000.0, 10, 1000


def _file_options(command: Command) -> Command:
    """Passes `from_file`, which is None without --schedule."""

    def read(
        path: Path | None,
        column: str | None,
        holds: str | None,
        time_unit: str | None,
        table: str | None,
        decimal: str | None,
    ) -> "Schedule | None":
        if path is None:
            if column or holds or time_unit or table or decimal:
                raise InputError("the options that start with --schedule- describe the file of --schedule")
            return None
        from ionic.recordings.schedules import read_schedule

        return read_schedule(
            path, column=column, holds=holds, time_unit=time_unit, table=table, decimal=decimal
        )

    holds, marks = click.Choice(["intervals", "times"]), click.Choice(["point", "comma"])
    return option_group(
        "from_file",
        read,
        click.option("--schedule", "path", type=FILE, help="Read intervals or stimulus times from a file."),
        click.option("--schedule-column", "column", metavar="NAME", help="Its column, by name or from 1."),
        click.option("--schedule-holds", "holds", type=holds, help="What it holds, if no heading says so."),
        click.option("--schedule-unit", "time_unit", metavar="UNIT", help="us, ms, s or min."),
        click.option("--schedule-table", "table", metavar="NAME", help="Its worksheet or HDF5 table."),
        click.option("--schedule-decimal", "decimal", type=marks, help="Its decimal mark."),
    )(command)


def _given(
    random: list[float] | None,
    seed: int | None,
    beats: int | None,
    from_file: "Schedule | None",
    bcl: float | None = None,
    intervals: list[float] | None = None,
) -> "Schedule | None":
    """The one schedule that the options describe, or None if they describe none."""
    from ionic.core.schedule import Schedule

    ways = {"--intervals": intervals, "--schedule": from_file, "--random": random, "--bcl": bcl}
    used = [flag for flag, value in ways.items() if value is not None]
    if used and used[0] in ("--intervals", "--schedule") and beats is not None:
        used.append("--beats")
    if len(used) > 1:
        raise InputError(f"give either {used[0]}, or {' and '.join(used[1:])}")
    if random is not None:
        if len(random) != 2:
            raise InputError("--random takes SHORTEST,LONGEST, such as 500,1200")
        return Schedule.random(
            random[0], random[1], _RANDOM_BEATS if beats is None else beats, seed=seed or 0
        )
    if seed is not None:
        raise InputError("--seed goes with --random, such as --random 500,1200")
    return from_file if intervals is None else Schedule(intervals)


def _schedule(
    random: list[float] | None,
    seed: int | None,
    beats: int | None,
    from_file: "Schedule | None",
    bcl: float | None,
    intervals: list[float] | None,
) -> "Schedule":
    from ionic.core.schedule import Schedule

    return _given(random, seed, beats, from_file, bcl, intervals) or Schedule.periodic(
        _BCL if bcl is None else bcl, _BEATS if beats is None else beats
    )


def _irregular(
    random: list[float] | None, seed: int | None, beats: int | None, from_file: "Schedule | None"
) -> "Schedule | None":
    if beats is not None and random is None:
        raise InputError("--beats goes with --random, such as --random 500,1200")
    return _given(random, seed, beats, from_file)


_RANDOM = (
    click.option("--random", type=Numbers(), metavar="MS,MS", help="Random intervals between these two."),
    click.option("--seed", type=int, metavar="N", help="The seed of --random.  [default: 0]"),
)


def schedule_options(command: Command) -> Command:
    """Passes `schedule`."""
    beats = f"How many stimuli.  [default: {_BEATS}, or {_RANDOM_BEATS} at random]"
    return option_group(
        "schedule",
        _schedule,
        click.option("--bcl", type=float, metavar="MS", help="The time between stimuli.  [default: 1000]"),
        click.option("--beats", type=int, metavar="N", help=beats),
        click.option(
            "--intervals", type=Numbers(), metavar="MS,MS,...", help="A stimulus at the start of each."
        ),
        *_RANDOM,
        _file_options,
    )(command)


def irregular_options(command: Command) -> Command:
    """Passes `schedule` from --random or --schedule, and None if neither is given."""
    beats = click.option(
        "--beats", type=int, metavar="N", help=f"How many of them.  [default: {_RANDOM_BEATS}]"
    )
    return option_group("schedule", _irregular, _RANDOM[0], beats, _RANDOM[1], _file_options)(command)
