"""How `sweep` and `show` print a sweep, which may have more rows than memory holds."""

import math
import textwrap
from typing import cast

import click

from asymptotics.cli.output import format_csv, format_settings
from asymptotics.jobs.sweep.reading import SweepResult
from asymptotics.jobs.sweep.tables import points_in_blocks
from asymptotics.storage.results import ABOUT, Result
from ionic.core.table import Table

_MOST_ROWS = 1000
_WIDTH = 100


def show(stored: Result, table: str | None, csv: bool) -> None:
    result = cast(SweepResult, stored)
    if csv and table in (None, "points"):
        for number, part in enumerate(points_in_blocks(result)):
            text = format_csv(part)
            click.echo(text.partition("\n")[2] if number else text, nl=False)
    elif csv:
        click.echo(format_csv(result[table or ""]), nl=False)
    else:
        parts = _overview(result) if table is None else [f"[{table}]\n{_formatted(result, table)}"]
        click.echo("\n\n".join([_heading(result), *parts]))


def _heading(result: SweepResult) -> str:
    settings = {
        name: value for name, value in result.settings.items() if name not in ("spec", "units", ABOUT)
    }
    lines = [f"sweep, from ionic-restitution {result.version}", "", format_settings(settings)]
    for name, values in {**result.axes, **result.samples}.items():
        span = ", ".join(values) if values.dtype.kind == "U" else f"{values.min():.7g} to {values.max():.7g}"
        lines.append(f"{name}: {len(values):,} {'samples' if name in result.samples else 'values'}, {span}")
    return "\n".join(lines)


def _overview(result: SweepResult) -> list[str]:
    summary = result["summary"]
    parts = [f"[{name}]\n{result[name].format()}" for name in ("summary", "rhythms") if result[name].rows]
    for model, _, points, reason in zip(*result["reasons"].values(), strict=True):
        where = "1 point" if points == 1 else f"{points:,} points"
        parts.append(textwrap.fill(f"{model}, at {where}: {reason}.", _WIDTH))
    if unfinished := summary["unfinished"].max():
        size = math.prod(map(len, result.axes.values()))
        parts.append(f"{unfinished:,} of {size:,} points are unfinished; sweep --resume goes on with them.")
    return parts


def _formatted(result: SweepResult, name: str) -> str:
    if name != "points":
        return result[name].format(_MOST_ROWS)
    first: Table = next(points_in_blocks(result)).select(slice(_MOST_ROWS))
    more = math.prod(map(len, result.axes.values())) * len(result.variables) - first.rows
    return first.format(_MOST_ROWS) + (f"\n... {more:,} more rows; --csv prints all ..." if more else "")
