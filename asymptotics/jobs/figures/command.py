"""restitution figures"""

import dataclasses
import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli import options
from ionic.base.errors import InputError, SimulationError, require_known

if TYPE_CHECKING:
    from asymptotics.models.setup import Setup

log = logging.getLogger(__name__)


@click.command("figures")
@click.argument("names", nargs=-1, metavar="[NAME]...")
@click.option(
    "--out", type=options.FOLDER, default="figures", show_default=True, metavar="DIR", help="Where they go."
)
@click.option(
    "--format", "suffix", type=click.Choice(["png", "pdf", "svg"]), default="png", show_default=True
)
@click.option(
    "--columns", type=click.IntRange(1, 2), metavar="1|2", help="The width.  [default: what suits each]"
)
@click.option("--dpi", type=click.IntRange(30, 1200), metavar="N", help="Of a PNG.  [default: 300]")
@click.option(
    "--bcl",
    type=float,
    metavar="MS",
    help="Of the steady beat.  [default: 1000, or longer if the cell needs it]",
)
@click.option(
    "--data",
    "files",
    type=options.FILE,
    multiple=True,
    help="For the paper's figures: what `fit` takes, or stored; may be repeated.  [default: simulated]",
)
@options.setup_options
@options.overwrite_option
def command(
    names: tuple[str, ...],
    out: Path,
    suffix: str,
    columns: int | None,
    dpi: int | None,
    bcl: float | None,
    files: tuple[Path, ...],
    setup: "Setup",
    overwrite: bool,
) -> None:
    """Draw the figures of the derivation and of the paper, each with its numbers, caption and LaTeX.

    Without a NAME, all are drawn. The derivation has beat, phase_plane, fold, restitution_functions, ladders,
    budget, rate_change and cobweb; paper_1 to paper_6 are the counterparts of the paper's figures.
    """
    from asymptotics.drawing import save_figure
    from asymptotics.jobs.figures.captions import latex, markdown
    from asymptotics.jobs.figures.drawing import draw_figure
    from asymptotics.jobs.figures.job import NAMES, OF_A_FIT, figure_data
    from asymptotics.jobs.figures.paper import fit_of
    from ionic.base.files import require_writable, write_file

    require_known("figure", names, NAMES)
    cell = setup.cell()
    paths = {name: [out / f"{name}.{own}" for own in ("h5", suffix, "md", "tex")] for name in names or NAMES}
    for own in paths.values():
        for path in own:
            if path.resolve() in map(Path.resolve, files):
                raise InputError(f"{path} would replace your data; choose another --out")
            require_writable(path, overwrite)
    if files and not paths.keys() & OF_A_FIT:
        raise InputError(f"--data is for {', '.join(OF_A_FIT)}; name one of those too")
    data = fit_of(files) if files else None
    for line in data.settings["reading"].splitlines() if data else ():
        log.info("%s", line)
    drawn = 0
    for name, (numbers, picture, caption, snippet) in paths.items():
        try:
            result = figure_data(name, cell, bcl=bcl, data=data)
        except SimulationError as reason:
            log.warning("Skipped %s: %s.", name, reason)
            continue
        if columns:
            result = dataclasses.replace(result, settings={**result.settings, "columns": columns})
        result.save(numbers, overwrite=overwrite)
        figure = draw_figure(result)
        save_figure(figure, picture, overwrite=overwrite, dpi=dpi)
        write_file(caption, markdown(result, picture.name).encode(), overwrite)
        write_file(snippet, latex(result, picture.name, figure.get_figwidth()).encode(), overwrite)
        click.echo(picture)
        drawn += 1
    if not drawn:
        raise SimulationError("no figure could be drawn, for the reasons above")
