"""Figures, drawn from stored results only. The module named for a result's kind has its `figures(result)`."""

import importlib
import io
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING

from asymptotics.files import PathLike, require_writable, write_file
from asymptotics.results import Result
from ionic.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")


def draw(result: Result) -> "dict[str, Figure]":
    """The figures of `result` by name, with the main one first."""
    from asymptotics.plots._style import journal_style

    if result.kind not in (module.name for module in pkgutil.iter_modules(__path__) if module.name[0] != "_"):
        raise InputError(f"there are no figures for a result of the kind {result.kind!r}")
    with journal_style():
        return importlib.import_module(f"{__name__}.{result.kind}").figures(result)


def render(figure: "Figure", file_format: str, dpi: int | None = None) -> bytes:
    from asymptotics.plots._style import journal_style

    content = io.BytesIO()
    with journal_style():
        figure.savefig(content, format=file_format, dpi=dpi)
    return content.getvalue()


def require_figure_path(path: Path, overwrite: bool) -> None:
    if path.suffix[1:].lower() not in FORMATS:
        raise InputError(f"a figure's name must end in .png, .pdf or .svg, not {path}")
    require_writable(path, overwrite)


def save_figure(figure: "Figure", path: PathLike, *, overwrite: bool = False, dpi: int | None = None) -> None:
    path = Path(path)
    require_figure_path(path, overwrite)
    write_file(path, render(figure, path.suffix[1:].lower(), dpi), overwrite)
