"""The sections of a validation. Each is a module, named below, with its part of the report beside it.

NAME.py has the members of Section. NAME.html is a Jinja template that sees `result` and `images`, and imports
the macros of parts.html. All sections' tables share one result, and their figures one folder.
"""

import importlib
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Protocol, cast

from asymptotics.jobs.validate.checks import Findings, Subject
from asymptotics.storage.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

NAMES = ("trust", "budget", "atlas", "ladders", "regimes", "beats", "corrected", "claims", "outlook")
WITH_FORMS = ("trust", "delay", "likeness")  # in their place, for a cell with its own forms
TIMED = ("corrected",)  # they measure a speed


class Section(Protocol):
    TITLE: str
    # Each draws from the stored result alone, or gives None if the section had nothing to store.
    FIGURES: "Mapping[str, Callable[[Result], Figure | None]]"

    def compute(self, subject: Subject) -> Findings: ...


def sections_of(result: Result | None = None) -> dict[str, Section]:
    """The sections by name: all of them, or those that `result` holds."""
    names = [name for name in (*NAMES, *WITH_FORMS) if result is None or name in result.settings["sections"]]
    return {name: cast(Section, importlib.import_module(f"{__name__}.{name}")) for name in names}


def sections_for(has_forms: bool) -> dict[str, Section]:
    """The sections that a new validation computes."""
    return {name: sections_of()[name] for name in (WITH_FORMS if has_forms else NAMES)}
