"""What `trust` found, in sentences and in tables for people. A validation holds the same tables."""

import math
from typing import Any, NamedTuple

import numpy as np

from asymptotics.jobs.trust.edges import END, TOO_LARGE, VERDICTS, WITHIN
from asymptotics.jobs.trust.within import Within
from asymptotics.storage.results import ABOUT, Result
from ionic.core.table import Table

_MOST_RANGES = 4  # in one sentence


class Answer(NamedTuple):
    """What was found for one map."""

    name: str
    label: str
    where: str  # such as "BCL 312.4 to 10,000 ms"
    why: str  # what ends the ranges, or how near the map comes
    irregular: str


def listed(items: list[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def label_of(result: Result, name: str) -> str:
    return result.settings.get(ABOUT, {}).get(name, {}).get("label", name)


def reference_label(result: Result) -> str:
    return label_of(result, next(iter(result.settings["models"])))


def question(result: Result) -> str:
    return f"Where is each map within {result.settings['within']} of the {reference_label(result)}?"


def conditions(result: Result) -> str:
    """What the ranges are about."""
    bcl, who = result["scan"]["bcl"], reference_label(result)
    searched = f"Of the BCLs from {span(bcl.min(), bcl.max())} ms, the {who} has"
    if not result["stable"].rows:
        return f"{searched} a stable 1:1 orbit at none, so there is no steady beat to compare."
    return (
        f"These are steady beats, one to each stimulus. {searched} such a stable 1:1 orbit from "
        f"{stable_bcls(result)} ms."
    )


def stable_bcls(result: Result) -> str:
    return _spans(result["stable"])


def pacing(result: Result) -> str:
    """What the irregular pacing was."""
    intervals = np.atleast_1d(result.settings["intervals"])
    bounds = span(math.floor(intervals.min()), math.ceil(intervals.max()))
    return f"Each model runs free from rest through {len(intervals):,} intervals of {bounds} ms."


def answers(result: Result) -> list[Answer]:
    found = []
    for row in _rows(result["irregular"]):
        ranges, scan = (
            result[name].select(result[name]["model"] == row["model"]) for name in ("ranges", "scan")
        )
        trusted = bool(np.isfinite(ranges["shortest"]).any())
        where = f"BCL {_spans(ranges)} ms" if trusted else "nowhere"
        why = _ends(result, ranges) if trusted else _nearest(result, scan, ranges["below"][0])
        found.append(
            Answer(row["model"], label_of(result, row["model"]), where, why, _irregular(result, row))
        )
    return found


def unmeasured(result: Result) -> str:
    """Why irregular pacing measured nothing, if one reason holds for all the maps. Otherwise ""."""
    reasons = {own.irregular for own in answers(result)}
    return reasons.pop() if len(reasons) == 1 and not result["irregular"]["beats"].any() else ""


def paragraphs(result: Result) -> list[tuple[str, list[str]]]:
    """For the terminal: two headings, each with an opening line and a line for each map."""
    found = answers(result)
    steady = [f"- {own.label}: {own.where}. {own.why}" for own in found]
    irregular = [f"- {own.label}: {own.irregular}" for own in found]
    if why := unmeasured(result):
        irregular = [why]
    return [
        (question(result), [conditions(result), *(steady if result["stable"].rows else [])]),
        ("And under irregular pacing?", [pacing(result), *irregular]),
    ]


def span(shortest: float, longest: float) -> str:
    """Such as "312.4 to 10,000", rounded inwards, with as many digits as a narrow range needs."""
    digits = next((n for n in range(1, 6) if longest - shortest >= 3 * 10.0**-n), 1)
    if longest - shortest >= 3 * 10.0**-digits:
        scale = 10**digits
        shortest, longest = (
            math.ceil(round(shortest * scale, 6)) / scale,
            math.floor(round(longest * scale, 6)) / scale,
        )
    return " to ".join(
        dict.fromkeys(f"{end:,.{digits}f}".rstrip("0").rstrip(".") for end in (shortest, longest))
    )


def size(value: float) -> str:
    """Three digits, without an exponent for large values."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _rows(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _spans(ranges: Table) -> str:
    spans = [span(row["shortest"], row["longest"]) for row in _rows(ranges)]
    if len(spans) > _MOST_RANGES:
        widest = np.sort(np.argsort(ranges["shortest"] / ranges["longest"])[: _MOST_RANGES - 1])
        return f"{', '.join(spans[row] for row in widest)} (and {len(spans) - len(widest)} narrower ranges)"
    return listed(spans)


def _cause(result: Result, verdict: str) -> str:
    if verdict == VERDICTS[TOO_LARGE]:
        return "the error is too large"
    if verdict == VERDICTS[END]:
        return "the search ends"
    words = verdict.replace("no orbit", "no 1:1 orbit").replace(" is unstable", "'s orbit is unstable")
    words = words.replace(" was not solved", "'s orbit could not be found")
    return "the " + words.replace("reference", reference_label(result))


def _ends(result: Result, ranges: Table) -> str:
    below, *between, above = (str(own) for row in _rows(ranges) for own in (row["below"], row["above"]))
    parts = [f"Below that {_cause(result, below)}"]
    if between:
        parts.append(f"between ranges {' or '.join(_cause(result, own) for own in dict.fromkeys(between))}")
    return "; ".join([*parts, f"above it {_cause(result, above)}."])


def _nearest(result: Result, scan: Table, verdict: str) -> str:
    within = Within.of(result.settings["within"])
    compared = scan.select(np.isin(scan["verdict"], [VERDICTS[WITHIN], VERDICTS[TOO_LARGE]]))
    if not compared.rows:
        cause = _cause(result, verdict)
        return f"{cause[0].upper()}{cause[1:]}."
    sizes = within.size(compared["error"], compared["apd"])
    return f"It is {size(sizes.min())} to {size(sizes.max())} {within.unit} off where both are stable."


def _irregular(result: Result, row: dict[str, Any]) -> str:
    count = row["disagreements"]
    capture = f"Capture differs at {count:,} {'stimulus' if count == 1 else 'stimuli'}."
    if not row["beats"]:
        return f"Not measured, because {row['note']}." + (f" {capture}" if count else "")
    return (
        f"{size(row['rms'])} ms RMS and {size(abs(row['worst']))} ms at worst, with {row['within']:,} of "
        f"{row['beats']:,} beats within {result.settings['within']}. "
        + (capture if count else "Capture never differs.")
    )
