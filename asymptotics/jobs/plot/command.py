"""restitution plot"""

from pathlib import Path

import click

from asymptotics.cli import options
from ionic.base.errors import InputError


@click.command("plot")
@click.argument("file", type=options.FILE)
@click.option(
    "--out", type=options.FOLDER, metavar="DIR", help="Where the figures go.  [default: beside FILE]"
)
@click.option(
    "--format", "suffix", type=click.Choice(["png", "pdf", "svg"]), default="png", show_default=True
)
@click.option(
    "--at", "held", multiple=True, metavar="AXIS=VALUE", help="Draw this slice of a sweep; may be repeated."
)
@options.overwrite_option
def command(file: Path, out: Path | None, suffix: str, held: tuple[str, ...], overwrite: bool) -> None:
    """Draw the figures of a stored result."""
    from asymptotics.drawing import draw, require_figure_path, save_figure
    from asymptotics.storage.results import load

    result = load(file)
    if held:
        from asymptotics.jobs.sweep.reading import SweepResult

        if not isinstance(result, SweepResult):
            raise InputError(f"--at takes a slice of a sweep, and {file} is a result of {result.kind}")
        result = result.at(**options.assigned(held, "--at"))
    figures = {
        (out or file.parent) / f"{file.stem}-{name}.{suffix}": figure for name, figure in draw(result).items()
    }
    for path in figures:
        require_figure_path(path, overwrite)
    for path, figure in figures.items():
        save_figure(figure, path, overwrite=overwrite)
        click.echo(path)
