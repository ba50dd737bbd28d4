"""The `restitution` command. Each subcommand is the `command.py` of the job of its name."""

import logging
import sys
from collections.abc import Sequence
from typing import Any

import click

from asymptotics.catalogue import jobs_with, part_of
from asymptotics.cli.flags import FlagFormatter, with_flags
from asymptotics.cli.streams import checked_stdout
from ionic.base.errors import InputError, RestitutionError, require_known

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INTERRUPTED = 1, 2, 130


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return jobs_with("command")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        require_known("command", [cmd_name], self.list_commands(ctx))
        return part_of(cmd_name, "command").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except RestitutionError as error:
            error.args = (with_flags(str(error)),)
            raise


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110}
)
@click.version_option(package_name="ionic-restitution")
def restitution() -> None:
    """Where a beat-to-beat map can stand in for the ODEs of a paced heart cell. Times are in ms.

    Start with `restitution validate`.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code. An error that we expect is one line on standard error."""
    _log_to_stderr()
    try:
        with checked_stdout():
            return restitution.main(arguments, "restitution", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError:
        return main(["--help"])
    except click.ClickException as error:
        return _complain(f"{error.format_message()} See --help.", EXIT_BAD_INPUT)
    except click.Abort:
        return _complain("interrupted", EXIT_INTERRUPTED)
    except (InputError, OSError) as error:
        return _complain(str(error), EXIT_BAD_INPUT)
    except RestitutionError as error:
        return _complain(str(error), EXIT_FAILED)
    except MemoryError:
        return _complain("out of memory; ask for fewer beats or points", EXIT_FAILED)


def _complain(message: str, exit_code: int) -> int:
    click.echo(f"error: {' '.join(message.split())}", err=True)
    return exit_code


def _log_to_stderr() -> None:
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(FlagFormatter())
    for package in ("ionic", "mapping", "asymptotics"):
        logger = logging.getLogger(package)
        logger.handlers = [handler]
        logger.setLevel(logging.INFO)
