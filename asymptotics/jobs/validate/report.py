"""A validation as a folder: the stored result, its figures, and one page that holds them all."""

import base64
import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

import jinja2

from asymptotics.drawing import draw, render
from asymptotics.jobs.trust import words
from asymptotics.jobs.validate import answer
from asymptotics.jobs.validate.sections import sections_of
from asymptotics.jobs.validate.verdict import verdict
from asymptotics.storage.results import Result
from ionic.base.errors import InputError
from ionic.base.files import PathLike, move_into_place, require_writable, write_file
from ionic.core.table import format_value

RESULT_NAME, REPORT_NAME = "validation.h5", "report.html"


def save_report(result: Result, folder: PathLike, *, overwrite: bool = False) -> None:
    """Write validation.h5, report.html and the figures of a validation: all of them, or none.

    Parameters
    ----------
    result : Result
        What `validate` returned, or a validation.h5 that was loaded.
    folder : str or path
        Where the files go. It is made if it is missing.
    overwrite : bool, default False
        Whether to replace an earlier validation there.
    """
    if not isinstance(result, Result) or result.kind != "validation":
        raise InputError("save_report takes the result of validate, or a validation.h5 that was loaded")
    folder = Path(folder)
    require_folder(folder, overwrite)
    images = {name: render(figure, "png") for name, figure in draw(result).items()}
    files = {f"{name}.png": image for name, image in images.items()}
    files[REPORT_NAME] = _page(result, images).encode()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".", suffix=".part", dir=folder) as drafts:
            result.save(Path(drafts, RESULT_NAME))
            for name, content in files.items():
                write_file(Path(drafts, name), content, False)
            _move_all(Path(drafts), folder, [RESULT_NAME, *files], overwrite)
    except OSError as error:
        raise InputError(f"cannot write into {folder}: {error.strerror}") from None
    # A figure that this result lacks would be left over from another cell.
    for name in _file_names() if overwrite else ():
        if name not in (RESULT_NAME, *files):
            (folder / name).unlink(missing_ok=True)


def require_folder(folder: Path, overwrite: bool) -> None:
    """Refuse now, before the work is done, what `save_report` would refuse after it."""
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"{folder} is not a folder; name one")
    for name in _file_names():
        require_writable(folder / name, overwrite)


def _file_names() -> list[str]:
    figures = [f"{name}.png" for section in sections_of().values() for name in section.FIGURES]
    return [RESULT_NAME, REPORT_NAME, *figures]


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


def _page(result: Result, images: Mapping[str, bytes]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["value"] = format_value
    encoded = {name: base64.b64encode(image).decode() for name, image in images.items()}
    environment.globals.update(result=result, images=encoded)
    return environment.get_template(REPORT_NAME).render(
        verdict=verdict(result),
        words=words,
        points=answer.points(result),
        sections=sections_of(result),
    )
