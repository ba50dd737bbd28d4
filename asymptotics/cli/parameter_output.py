"""The output of the commands that find parameters: --out also takes a parameter file, and there is --json."""

import json
import logging
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import tomli_w

from asymptotics.cli.output import format_csv, store
from asymptotics.drawing import draw, require_figure_path, save_figure
from asymptotics.storage.results import Result
from ionic.base.errors import InputError
from ionic.base.files import require_writable, write_file
from ionic.core.table import Table, format_value

log = logging.getLogger(__name__)
_WIDTH = 100


@dataclass(frozen=True)
class ParameterOutput:
    """The options --out, --plot, --csv, --json and --overwrite. The files are checked before any work."""

    out: tuple[Path, ...]
    plot: Path | None
    csv: bool
    json: bool
    overwrite: bool

    def __post_init__(self) -> None:
        if self.csv and self.json:
            raise InputError("give either --csv or --json")
        if len({path.resolve() for path in self.out}) < len(self.out):
            raise InputError("--out names one file twice")
        for path in self.out:
            if path.suffix.lower() not in (".toml", ".h5", ".hdf5", ".csv"):
                raise InputError(f"--out takes a name that ends in .toml, .h5 or .csv, not {path}")
            require_writable(path, self.overwrite)
        if self.plot:
            require_figure_path(self.plot, self.overwrite)

    def spare(self, inputs: Iterable[Path]) -> None:
        """Refuse to write over the data, even with --overwrite."""
        for given in inputs:
            if given.exists() and any(path.exists() and path.samefile(given) for path in self.out):
                raise InputError(f"--out would replace the data in {given}; choose another name")

    def deliver(
        self, result: Result, summary: Mapping[str, Any], shown: Iterable[Table], notes: Sequence[str]
    ) -> None:
        """Store, draw and print. A parameter file has the names of the `summary`, and `notes` as comments."""
        model = next(iter(result.settings["models"].values()))
        parameters = {name: model[name] for name in summary["parameters"]}
        for path in self.out:
            if path.suffix.lower() == ".toml":
                write_file(path, _parameter_file(parameters, notes).encode(), self.overwrite)
                log.info("Wrote %s", path)
            else:
                store(result, path, self.overwrite)
        if self.plot:
            save_figure(next(iter(draw(result).values())), self.plot, overwrite=self.overwrite)
            log.info("Wrote %s", self.plot)
        if self.csv or self.json:
            main = next(iter(result.tables.values()))
            click.echo(
                format_csv(main) if self.csv else json.dumps(summary, indent=2, allow_nan=False), nl=self.json
            )
            for note in notes:
                log.info("%s", note)
        else:
            parts = [table.format() for table in shown] + [textwrap.fill(note, _WIDTH) for note in notes]
            click.echo("\n\n".join(parts))


def _parameter_file(parameters: Mapping[str, Any], notes: Sequence[str]) -> str:
    lines = [line for note in notes for line in textwrap.wrap(format_value(note), _WIDTH)]
    return "".join(f"# {line}\n" for line in lines) + "\n" + tomli_w.dumps({"parameters": parameters})
