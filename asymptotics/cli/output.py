"""Where a command's result goes: to a person, to a script, to a file or into a figure."""

import csv
import io
import logging
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np

from asymptotics.drawing import draw, require_figure_path, save_figure
from asymptotics.storage.results import Result
from ionic.base.errors import InputError
from ionic.base.files import require_writable, write_file
from ionic.core.table import Table, format_value

log = logging.getLogger(__name__)
_WIDTH = 100
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Output:
    """The options --out, --plot, --csv and --overwrite. The files are checked before any work is done."""

    out: Path | None
    plot: Path | None
    csv: bool
    overwrite: bool

    def __post_init__(self) -> None:
        if self.out:
            require_result_path("--out", self.out, self.overwrite)
        if self.plot:
            require_figure_path(self.plot, self.overwrite)

    def deliver(self, result: Result, also: Iterable[str] = (), notes: Iterable[str] = ()) -> None:
        """Store, draw and print `result`. A person sees its main table, the tables `also`, and `notes`."""
        main = next(iter(result.tables.values()))
        if self.out:
            store(result, self.out, self.overwrite)
        if self.plot:
            save_figure(next(iter(draw(result).values())), self.plot, overwrite=self.overwrite)
            log.info("Wrote %s", self.plot)
        if self.csv:
            click.echo(format_csv(main), nl=False)
            for note in notes:
                log.info("%s", note)
            return
        parts = [format_settings(result.settings.get("models", {})), main.format()]
        parts += [result[name].format() for name in also]
        parts += [textwrap.fill(note, _WIDTH) for note in notes]
        click.echo("\n\n".join(part for part in parts if part))


def require_result_path(option: str, path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".h5", ".hdf5", ".csv"):
        raise InputError(f"{option} takes a name that ends in .h5 or .csv, not {path}")
    require_writable(path, overwrite)


def store(result: Result, path: Path, overwrite: bool) -> None:
    """All of `result` as HDF5, or its main table as CSV."""
    if path.suffix.lower() == ".csv":
        write_file(path, format_csv(next(iter(result.tables.values()))).encode(), overwrite)
    else:
        result.save(path, overwrite=overwrite)
    log.info("Wrote %s", path)


def format_csv(table: Table) -> str:
    """Every digit, and an empty field where there is no value."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_as_text, table))
    for first in range(0, table.rows, _ROWS_AT_ONCE):
        columns = (_csv_fields(values[first : first + _ROWS_AT_ONCE]) for values in table.values())
        writer.writerows(zip(*columns, strict=True))
    return text.getvalue()


def format_settings(settings: Mapping[str, Any], prefix: str = "") -> str:
    """A paragraph of name=value pairs for each level of `settings`. Equal levels are given once."""
    groups: dict[str, list[str]] = {}
    nested = []
    for name, value in settings.items():
        if isinstance(value, Mapping) and any(isinstance(inner, Mapping) for inner in value.values()):
            nested.append(format_settings(value, f"{prefix}{name}/"))
        elif isinstance(value, Mapping):
            groups.setdefault(_pairs(value), []).append(prefix + name)
    own = _pairs({name: value for name, value in settings.items() if not isinstance(value, Mapping)})
    lines = [f"{prefix[:-1]}: {own}" if prefix else own] if own else []
    lines += [f"{', '.join(names)}: {pairs}" for pairs, names in groups.items()]
    return "\n".join([*(textwrap.fill(line, _WIDTH, subsequent_indent="  ") for line in lines), *nested])


def _pairs(values: Mapping[str, Any]) -> str:
    return " ".join(f"{name}={_brief(value)}" for name, value in values.items() if value is not None)


def _brief(value: Any) -> str:
    if np.ndim(value):
        items = np.ravel(value)
        return ",".join(map(_brief, items[:6].tolist())) + (f",...({len(items):,})" if len(items) > 6 else "")
    return f"{value:.7g}" if isinstance(value, float) else format_value(value)


def _csv_fields(values: np.ndarray) -> list[Any]:
    if values.dtype.kind in "UO":
        return [_as_text(value) for value in values.tolist()]
    if values.dtype.kind == "b":
        return np.where(values, "true", "false").tolist()
    return ["" if value != value else value for value in values.tolist()]


def _as_text(text: str) -> str:
    """Keep a spreadsheet from running a user's text as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
