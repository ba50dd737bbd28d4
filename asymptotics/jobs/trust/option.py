"""The option --within."""

import click

from asymptotics.cli.options import Command
from asymptotics.jobs.trust.within import DEFAULT_WITHIN, Within


def within_option(text: str = "How close a map must be.", default: str | None = DEFAULT_WITHIN) -> Command:
    """Passes `within` as text that has been checked, or None."""
    return click.option(
        "--within",
        default=default,
        show_default=True,
        metavar="5ms|2%",
        help=text,
        callback=lambda _context, _option, value: None if value is None else str(Within.of(value)),
    )
