"""What an approximate model says about its own error."""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats
from ionic.core.beats import Flag

log = logging.getLogger(__name__)


class Assessment(NamedTuple):
    """What `Model.assess` returns: how far a model may be from the equations that it stands in for.

    Parameters
    ----------
    error : array of float
        For each stimulus, the likely size in ms of the error that one step adds to the APD. It is infinite
        where the model cannot bound it. That of a stimulus within a beat is added to that beat's.
    failures : mapping of str to array of bool
        For each assumption, a clause that names it, and at which stimuli it fails. Each becomes a warning.
    """

    error: Floats
    failures: Mapping[str, NDArray[np.bool_]]


def by_beat(assessment: Assessment, flag: NDArray[np.int8], end: Floats, intervals: Floats) -> Floats:
    """The error of each whole beat in a run, or NaN. Each beat has its `end` in ms from its stimulus."""
    whole = flag == Flag.BEAT.value
    error = np.where(whole, assessment.error, np.nan)
    if (end > intervals).any():
        times = np.cumsum(intervals) - intervals
        owner = np.maximum.accumulate(np.where(whole, np.arange(len(flag)), 0))
        within = ~whole & (times < (times + end)[owner])
        np.add.at(error, owner[within], assessment.error[within])
    return error


def warn_of_failures(name: str, assessment: Assessment, noun: str, places: Floats | None = None) -> None:
    """Warn once of each failed assumption. It failed at `noun` and a number: of `places`, or from 1 up."""
    for text, failed in assessment.failures.items():
        if (rows := np.flatnonzero(failed)).size:
            where = np.unique(rows + 1 if places is None else places[rows])
            more = f" and {len(where) - 1} more" if len(where) > 1 else ""
            log.warning("The %s model is in doubt at %s %.10g%s: %s.", name, noun, where[0], more, text)
