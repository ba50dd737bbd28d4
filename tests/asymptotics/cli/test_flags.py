import logging

import click
import pytest

from asymptotics.cli import main, restitution
from asymptotics.cli.flags import FlagFormatter, with_flags
from ionic import InputError
from ionic.base.files import write_file


@pytest.mark.parametrize(
    ("job", "written", "shown"),
    [
        ("fit", "give `time_unit` or `dt`", "give --time-unit or --dt"),
        ("fit", "(`overwrite=True`)", "(--overwrite)"),
        ("fit", '`columns={"apd": NAME, "di": NAME}`', "--column apd=NAME --column di=NAME"),
        ("pace", '`model="paper"`', "--model paper"),
        ("steady", "`time_unit`", "`time_unit`"),
        ("figures", '`columns={"apd": NAME}`', '`columns={"apd": NAME}`'),  # its --columns is a width
    ],
)
def test_arguments_become_the_flags_of_the_running_command(job, written, shown):
    assert with_flags(written) == written
    with click.Context(restitution) as context:
        context.invoked_subcommand = job
        assert with_flags(written) == shown
        assert FlagFormatter().format(logging.makeLogRecord({"msg": written})) == shown


def test_one_error_names_an_argument_in_python_and_a_flag_in_a_shell(tmp_path, capsys):
    (path := tmp_path / "cell.mmt").touch()
    with pytest.raises(InputError, match="`overwrite=True`"):
        write_file(path, b"", False)
    assert main(["export", "--out", str(path)]) == 2
    assert "(--overwrite)" in capsys.readouterr().err
