"""Where a command's result goes: to a person, to a script, to a file or into a figure."""

import csv
import io
import json
import logging
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import tomli_w

from asymptotics.cli.flags import with_flags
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
    """The options --out, --plot, --csv, --json and --overwrite. The files are checked before any work.

    A command that finds parameters has --json, and its --out takes a parameter file too. Others have None.
    """

    out: Sequence[Path]
    plot: Path | None
    csv: bool
    overwrite: bool
    json: bool | None = None

    def __post_init__(self) -> None:
        if self.csv and self.json:
            raise InputError("give either --csv or --json")
        if len({path.resolve() for path in self.out}) < len(self.out):
            raise InputError("--out names one file twice")
        for path in self.out:
            require_result_path("--out", path, self.overwrite, toml=self.json is not None)
        if self.plot:
            require_figure_path(self.plot, self.overwrite)

    def spare(self, inputs: Iterable[Path], what: str = "the data in") -> None:
        """Refuse to write over the data, even with --overwrite."""
        for given in inputs:
            if given.exists() and any(path.exists() and path.samefile(given) for path in self.out):
                raise InputError(f"--out would replace {what} {given}; choose another name")

    def deliver(
        self,
        result: Result,
        also: Iterable[str] = (),
        notes: Iterable[str] = (),
        *,
        shown: Iterable[Table] | None = None,
        summary: Mapping[str, Any] | None = None,
    ) -> None:
        """Store, draw and print `result`. The `summary` is for --json, and names the parameters found.

        A person sees the models, the main table and the tables `also`, or else those `shown`; then `notes`.
        """
        main, notes = next(iter(result.tables.values())), [with_flags(note) for note in notes]
        for path in self.out:
            if summary and path.suffix.lower() == ".toml":
                write_file(path, _parameter_file(result, summary["parameters"], notes), self.overwrite)
                log.info("Wrote %s", path)
            else:
                store(result, path, self.overwrite)
        if self.plot:
            save_figure(next(iter(draw(result).values())), self.plot, overwrite=self.overwrite)
            log.info("Wrote %s", self.plot)
        if self.csv or self.json:
            text = format_csv(main) if self.csv else json.dumps(summary, indent=2, allow_nan=False) + "\n"
            click.echo(text, nl=False)
            for note in notes:
                log.info("%s", note)
            return
        parts = [] if shown else [format_settings(result.settings.get("models", {}))]
        parts += [table.format() for table in shown or [main, *(result[name] for name in also)]]
        parts += [textwrap.fill(note, _WIDTH) for note in notes]
        click.echo("\n\n".join(part for part in parts if part))


def _parameter_file(result: Result, names: Iterable[str], notes: Iterable[str]) -> bytes:
    """These parameters of the result's first model, under `notes` as comments."""
    model = next(iter(result.settings["models"].values()))
    comments = "".join(f"# {line}\n" for note in notes for line in textwrap.wrap(format_value(note), _WIDTH))
    return f"{comments}\n{tomli_w.dumps({'parameters': {name: model[name] for name in names}})}".encode()


def require_result_path(option: str, path: Path, overwrite: bool, toml: bool = False) -> None:
    if path.suffix.lower() not in (".h5", ".hdf5", ".csv", *[".toml"] * toml):
        raise InputError(f"{option} takes a name that ends in {'.toml, ' * toml}.h5 or .csv, not {path}")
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
