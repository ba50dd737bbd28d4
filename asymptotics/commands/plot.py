"""restitution plot"""

from pathlib import Path

import click

from asymptotics.commands import _options as options


@click.command("plot")
@click.argument("file", type=options.FILE)
@click.option(
    "--out", type=options.FOLDER, metavar="DIR", help="Where the figures go.  [default: beside FILE]"
)
@click.option(
    "--format", "suffix", type=click.Choice(["png", "pdf", "svg"]), default="png", show_default=True
)
@options.overwrite_option
def command(file: Path, out: Path | None, suffix: str, overwrite: bool) -> None:
    """Draw the figures of a stored result."""
    from asymptotics.plots import draw, require_figure_path, save_figure
    from asymptotics.results import load

    figures = {
        (out or file.parent) / f"{file.stem}-{name}.{suffix}": figure
        for name, figure in draw(load(file)).items()
    }
    for path in figures:
        require_figure_path(path, overwrite)
    for path, figure in figures.items():
        save_figure(figure, path, overwrite=overwrite)
        click.echo(path)
