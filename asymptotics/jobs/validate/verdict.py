"""The verdict of a validation. It is about the user's cell; built-in cells and targets are counted apart."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from asymptotics.jobs.ladders.orders import Outcome
from asymptotics.jobs.trust.words import listed, stable_bcls
from asymptotics.jobs.validate.checks import About
from asymptotics.storage.results import Result
from ionic.core.table import Table

PASSED, FAILED, NOT_VALIDATED = "PASSED", "FAILED", "NOT VALIDATED"
_MOST_BCLS = 4  # in one sentence


class Verdict(NamedTuple):
    word: str
    cell: str  # the sentences that follow the word
    rest: str  # on built-in cells and targets

    def __str__(self) -> str:
        return f"{self.word}: {self.cell} {self.rest}".strip()


def failures(result: Result) -> Table:
    return result["checks"].select(result["checks"]["outcome"] == Outcome.FAILED)


def verdict(result: Result) -> Verdict:
    checks = result["checks"]
    own, built_in, targets = (checks["outcome"][_about(checks) == about].tolist() for about in About)
    passed, failed, idle = map(own.count, (Outcome.PASSED, Outcome.FAILED, Outcome.NOT_APPLICABLE))
    rest = []
    if broken := built_in.count(Outcome.FAILED):
        rest.append(
            f"{broken} of {len(built_in)} checks of built-in cells FAILED, so this installation is at fault."
        )
    elif built_in:
        rest.append(
            f"Counted apart, {_count(built_in.count(Outcome.PASSED), 'check')} of built-in cells passed."
        )
    if missed := (own + built_in + targets).count(Outcome.MISSED):
        rest.append(f"{_count(missed, 'target')} missed (see below).")
    if obstacle := _obstacle(result):
        return Verdict(NOT_VALIDATED, obstacle, " ".join(rest))
    if failed:
        word, line = FAILED, f"{failed} of {passed + failed} checks of this cell."
    elif not passed:
        word, line = NOT_VALIDATED, "no check of this cell could be made."
    elif broken:
        word, line = NOT_VALIDATED, f"{_count(passed, 'check')} of this cell passed, but cannot be relied on."
    else:
        word, line = PASSED, f"{_count(passed, 'check')} of this cell, whose errors are as theory predicts."
    if idle and (passed or failed):
        line += f" {idle} more {'does' if idle == 1 else 'do'} not apply to it."
    return Verdict(word, line, " ".join(rest))


def _obstacle(result: Result) -> str:
    """Why the cell has no steady beat to validate, or "" if it has one."""
    if "budget" not in result:
        return ""
    bcl = np.atleast_1d(result.settings["bcl"])
    if result["budget"]["stable"][np.isin(result["budget"]["bcl"], bcl)].any():
        return ""
    where = (
        listed([f"{own:g}" for own in bcl], "or") if len(bcl) <= _MOST_BCLS else f"{bcl[0]:g} to {bcl[-1]:g}"
    )
    line = f"this cell's ODE has no stable 1:1 orbit at BCL {where} ms, so there is no steady beat to check."
    if "stable" in result and result["stable"].rows:
        line += f" It has one from {stable_bcls(result)} ms; validate it there."
    return line


def _about(checks: Table) -> NDArray[np.str_]:
    """The first released files have no such column, and count a timing among their checks."""
    if "about" in checks:
        return checks["about"]
    section, claim = checks["section"], checks["check"].astype(str)
    timing = np.char.find(claim, "cheaper") >= 0
    target = (section == "atlas") | np.char.endswith(claim, "(this cell)")
    built_in = np.isin(section, ("regimes", "corrected", "outlook"))
    return np.select(
        [timing, target, built_in], ["", About.TARGET.value, About.BUILT_IN.value], About.CELL.value
    )


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
