"""restitution figures"""

import dataclasses
import logging
from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.commands import _options as options
from ionic.errors import SimulationError, require_known

if TYPE_CHECKING:
    from asymptotics.setup import Setup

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
@options.setup_options
@options.overwrite_option
def command(
    names: tuple[str, ...],
    out: Path,
    suffix: str,
    columns: int | None,
    dpi: int | None,
    bcl: float | None,
    setup: "Setup",
    overwrite: bool,
) -> None:
    """Draw the figures of the derivation and of the paper, each with its numbers in HDF5.

    Without a NAME, all are drawn. The derivation has beat, phase_plane, fold, restitution_functions, ladders,
    budget, rate_change and cobweb.
    """
    from asymptotics.figures.catalogue import NAMES, figure_data
    from asymptotics.files import require_writable
    from asymptotics.plots import save_figure
    from asymptotics.plots.figure import draw_figure

    require_known("figure", names, NAMES)
    cell = setup.cell()
    paths = {name: (out / f"{name}.h5", out / f"{name}.{suffix}") for name in names or NAMES}
    for both in paths.values():
        for path in both:
            require_writable(path, overwrite)
    drawn = 0
    for name, (numbers, picture) in paths.items():
        try:
            result = figure_data(name, cell, bcl=bcl)
        except SimulationError as reason:
            log.warning("Skipped %s: %s.", name, reason)
            continue
        if columns:
            result = dataclasses.replace(result, settings={**result.settings, "columns": columns})
        result.save(numbers, overwrite=overwrite)
        save_figure(draw_figure(result), picture, overwrite=overwrite, dpi=dpi)
        click.echo(picture)
        drawn += 1
    if not drawn:
        raise SimulationError("no figure could be drawn, for the reasons above")
