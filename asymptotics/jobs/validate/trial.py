"""What the claims are tested on: one model's stable beats and transients. And the verdicts on them."""

import dataclasses
import functools
import math
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.cell.ode import ODE
from ionic.cell.parameters import Cell
from ionic.core.beats import BeatTable, Flag
from ionic.core.population import Population
from ionic.core.schedule import Schedule
from ionic.models.model import Model, beat_table
from ionic.periodic.orbits import Orbits, find_orbits
from mapping.maps.paper import PaperMap
from mapping.protocols.slopes import Slopes, copies, steady_slopes

TOLERANCE = 0.1  # what "about" and "near" are taken to mean
# The paper's experiment runs from BCL 1000 down. A cell with longer beats starts at a multiple of that.
_SLOWEST, _BCLS = 1000.0, 19
_STEP = 0.25  # the step that starts a transient, as a share of the DI
_LONG = 1e7  # ms, for a beat from rest to end in
_TRANSIENT_BEATS = (30, 600)


class Verdict(StrEnum):
    HOLDS = "holds"
    IN_PART = "in part"
    FAILS = "fails"
    NOT_APPLICABLE = "does not apply"


class Finding(NamedTuple):
    verdict: Verdict
    value: float  # the number that the verdict turns on
    detail: str

    @classmethod
    def none(cls, reason: str) -> "Finding":
        return cls(Verdict.NOT_APPLICABLE, math.nan, reason)


def judged(holds: NDArray[np.bool_], value: float, detail: str) -> Finding:
    """A claim holds if it does in every case, and in part if it does in some."""
    if not holds.size:
        return Finding.none("there is no case to test it on")
    return Finding(
        Verdict.HOLDS if holds.all() else Verdict.IN_PART if holds.any() else Verdict.FAILS, value, detail
    )


def spread(values: Floats, form: str) -> str:
    """Such as "200 to 400"."""
    return (
        " to ".join(dict.fromkeys(format(end, form) for end in np.sort(values)[[0, -1]]))
        if values.size
        else ""
    )


@dataclasses.dataclass(frozen=True)
class Trial:
    """`model` is the ODE of `cell`, or the map `paper`. Each measurement is made once."""

    model: Model
    cell: Cell
    paper: PaperMap | None

    @property
    def map(self) -> PaperMap:
        assert self.paper is not None
        return self.paper

    @functools.cached_property
    def rested_apd(self) -> float:
        return float(copies(self.model, 1).run([_LONG]).apd[0, 0])

    @property
    def slowest(self) -> float:
        return _SLOWEST * (1 + (np.nan_to_num(self.rested_apd) + self.cell.tau_open / 5) // _SLOWEST)

    @property
    def bcl(self) -> Floats:
        """Falling BCLs, from the first with a stable 1:1 orbit for as long as there is one."""
        return self._stable[0]

    @property
    def slopes(self) -> Slopes:
        return self._stable[1]

    @property
    def samples(self) -> NDArray[np.intp]:
        """The positions of a slow, a middling and a fast BCL."""
        return np.unique(len(self.bcl) * np.array([0, 2, 4]) // 5)[: len(self.bcl)]

    @functools.cached_property
    def transients(self) -> list[tuple[float, BeatTable]]:
        """The BCL and the beats after a step down from each sample, for two tau_pump, if they stay 1:1."""
        found = []
        for row in self.samples:
            bcl = float(self.bcl[row] - _STEP * self.slopes.orbits.di[row])
            schedule = Schedule.periodic(bcl, int(np.clip(2 * self.cell.tau_pump / bcl, *_TRANSIENT_BEATS)))
            batch = Population(self.model).precise().run(schedule.intervals, self.slopes.orbits.state[row])
            if (batch.flag == Flag.BEAT).all():
                after_the_step = beat_table(self.model, schedule, batch, 0).to_table().select(slice(1, None))
                found.append((round(bcl, 1), BeatTable.from_table(after_the_step)))
        return found

    def off_dynamic(self, di: Floats, apd: Floats) -> Floats:
        """How far beats lie above the dynamic curve: above its point with the same DI + APD."""
        return apd - find_orbits(copies(self.model, len(di)), di + apd).apd

    def without_memory(self) -> "Trial":
        cell, paper = self.cell.replace(epsilon=0), self.paper and self.paper.replace(epsilon=0)
        return Trial(ODE(cell) if paper is None or isinstance(self.model, ODE) else paper, cell, paper)

    @functools.cached_property
    def _stable(self) -> tuple[Floats, Slopes]:
        bcl = self.slowest * np.arange(_BCLS + 1, 1, -1) / (_BCLS + 1)
        orbits, *slopes = steady_slopes(self.model, bcl)
        first = orbits.stable.argmax()
        rows = slice(first, first + np.r_[orbits.stable[first:], False].argmin())
        return bcl[rows], Slopes(
            Orbits._make(array[rows] for array in orbits), *(own[rows] for own in slopes)
        )
