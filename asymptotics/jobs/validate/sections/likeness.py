"""How near the paper's G + Phi can come to the limit of a cell with its own forms."""

import functools

import numpy as np

from asymptotics.jobs.validate.checks import Findings, Subject
from asymptotics.jobs.validate.sections.forms_figures import likeness_figure
from asymptotics.theory.general.likeness import Likeness, likeness
from ionic.base.arrays import Floats
from ionic.cell.forms.cell import CellWithForms
from ionic.core.table import Table

TITLE = "The paper's map at best"
FIGURES = {"likeness": likeness_figure}
_TIMES = (
    "di",
    "apd",
    "additive",
    "fitted",
    "paper_rms",
    "paper_worst",
    "additive_rms",
    "additive_worst",
    "memory",
    "of_the_forms",
)

_likeness = functools.lru_cache(2)(likeness)


def likeness_around(cell: CellWithForms, bcl: Floats) -> Likeness | None:
    """Over the validation's rising BCLs, or further if those are close together."""
    return _likeness(cell, float(bcl[0]), float(max(bcl[-1], 2 * bcl[0])))


def compute(subject: Subject) -> Findings:
    if not (found := likeness_around(subject.cell, subject.bcl)):
        return Findings({}, [])
    di, c = np.meshgrid(found.di, found.c, indexing="ij")
    columns = {"di": di, "c": c, "apd": found.apd, "additive": found.additive, "fitted": found.fitted}
    units = dict.fromkeys(_TIMES, "ms")
    tables = {
        "likeness": Table.from_rows([found.summary()], units),
        "surface": Table({name: own.ravel() for name, own in columns.items()}, units),
    }
    return Findings(tables, [], {"fitted": found.paper_map.as_dict()})
