"""The library names arguments in backticks. The command line shows them as the running command's flags."""

import logging
import re

import click

from asymptotics.catalogue import part_of

_ARGUMENT = re.compile(r"`(\w+)(?:=([^`]+))?`")
_ENTRY = re.compile(r'"(\w+)": ([^,}]+)')


def with_flags(text: str) -> str:
    """`text` in the words of the running command. An argument for which it has no flag stays as it is.

    `time_unit` becomes --time-unit, `overwrite=True` --overwrite, `model="paper"` --model paper, and
    `columns={"apd": NAME}` --column apd=NAME. An option answers to its flag and to its Python name.
    """
    context = click.get_current_context(silent=True)
    if not context or not (job := context.find_root().invoked_subcommand):
        return text
    options = {
        name: option
        for option in part_of(job, "command").command.params
        if isinstance(option, click.Option)
        for name in (option.name, option.opts[0].lstrip("-").replace("-", "_"))
    }

    def flag(match: re.Match[str]) -> str:
        option, value = options.get(match[1]), match[2] or ""
        entries = [f"{key}={entry}" for key, entry in _ENTRY.findall(value)]
        if not option or (entries and not option.multiple):
            return match[0]
        values = entries or ["" if option.is_flag else value]
        return " ".join(f"{option.opts[0]} {own}".replace('"', "").strip() for own in values)

    return _ARGUMENT.sub(flag, text)


class FlagFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return with_flags(super().format(record))
