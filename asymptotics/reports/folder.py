"""A result as a folder: its file, its figures, and one page that holds them all."""

import base64
import functools
import os
import tempfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from asymptotics.drawing import draw, render
from asymptotics.drawing.strips import Strips, strips_of
from asymptotics.storage.results import Result
from ionic.base.errors import InputError
from ionic.base.files import move_into_place, require_writable, write_file
from ionic.base.forking import shared
from ionic.core.table import format_value
from ionic.display.style import journal_style

REPORT_NAME = "report.html"


class ReportFolder(NamedTuple):
    result_name: str
    figures: Sequence[str]  # all that a result of this kind may have
    templates: Path  # the folder with report.html
    values: Callable[[Result], Mapping[str, Any]]  # what that uses beside `result` and `images`

    @property
    def names(self) -> list[str]:
        return [self.result_name, REPORT_NAME, *(f"{name}.png" for name in self.figures)]

    def require_free(self, folder: Path, overwrite: bool) -> None:
        """Refuse now, before the work is done, what `save` would refuse after it."""
        if os.path.lexists(folder) and not folder.is_dir():
            raise InputError(f"{folder} is not a folder; name one")
        for name in self.names:
            require_writable(folder / name, overwrite)

    def save(self, result: Result, folder: Path, overwrite: bool) -> None:
        """Write all the files, or none."""
        self.require_free(folder, overwrite)
        figures = draw(result)
        rendered = shared([functools.partial(_rendered, figure) for figure in figures.values()])
        images = {name: image for name, (image, _) in zip(figures, rendered, strict=True)}
        strips = {name: own for name, (_, own) in zip(figures, rendered, strict=True)}
        files = {f"{name}.png": image for name, image in images.items()}
        files[REPORT_NAME] = self._page(result, images, strips).encode()
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=folder) as drafts:
                result.save(Path(drafts, self.result_name))
                for name, content in files.items():
                    write_file(Path(drafts, name), content, False)
                _move_all(Path(drafts), folder, [self.result_name, *files], overwrite)
        except OSError as error:
            raise InputError(f"cannot write into {folder}: {error.strerror}") from None
        # A figure that this result lacks would be left over from another.
        for name in self.names if overwrite else ():
            if name not in (self.result_name, *files):
                (folder / name).unlink(missing_ok=True)

    def _page(self, result: Result, images: Mapping[str, bytes], strips: Mapping[str, Strips]) -> str:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader([self.templates, Path(__file__).parent]),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters["value"] = format_value
        encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
        environment.globals.update(result=result, images=encoded, strips=strips)
        return environment.get_template(REPORT_NAME).render(self.values(result))


def _rendered(figure: Figure) -> tuple[bytes, Strips]:
    # With one canvas at the picture's resolution, each text is measured once and not three times.
    with journal_style():
        figure.set_dpi(matplotlib.rcParams["savefig.dpi"])
    FigureCanvasAgg(figure)
    return render(figure, "png"), strips_of(figure)


def _move_all(drafts: Path, folder: Path, names: list[str], overwrite: bool) -> None:
    moved = []
    try:
        for name in names:
            move_into_place(drafts / name, folder / name, overwrite)
            moved.append(folder / name)
    except BaseException:
        for path in () if overwrite else moved:
            path.unlink()
        raise
