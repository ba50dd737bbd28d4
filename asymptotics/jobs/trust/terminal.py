"""The answer of `trust` in the terminal."""

import textwrap

from asymptotics.jobs.trust.words import paragraphs
from asymptotics.storage.results import Result

_WIDTH = 100


def filled(line: str) -> str:
    return textwrap.fill(line, _WIDTH, subsequent_indent="  " * line.startswith("- "))


def answer(result: Result) -> str:
    """Of a result of `trust`, or of a validation."""
    return "\n\n".join("\n".join([heading, *map(filled, lines)]) for heading, lines in paragraphs(result))
