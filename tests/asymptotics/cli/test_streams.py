"""Standard output as a process has it: cut short, closed, or in a narrow encoding."""

import os
import subprocess
import sys

import pytest

from tests.limits import file_size_limit

# A command of its own needs no compiled code, and so starts quickly.
PRINT = """
import sys, click
from asymptotics import cli
cli.restitution = click.command()(lambda: click.echo("\\u03c4 \\u00b5" * int(sys.argv[1])))
sys.exit(cli.main([]))
"""


def printing(times, stdout=subprocess.PIPE, **environment):
    command = [sys.executable, "-B", "-c", PRINT, str(times)]
    return subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, env=os.environ | environment)


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("times", [300, 100_000])
def test_output_that_is_cut_short_is_an_error(tmp_path, unbuffered, times):
    with (tmp_path / "cut.csv").open("wb") as file, file_size_limit(1000):
        process = printing(times, file, PYTHONUNBUFFERED=unbuffered)
    (line,) = process.communicate()[1].splitlines()
    assert (process.returncode, line.startswith(b"error: cannot write the output")) == (2, True)


def test_a_reader_that_stops_early_gets_no_complaint():
    with printing(1_000_000) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert process.stderr.read() == b""


@pytest.mark.parametrize(
    ("environment", "printed"),
    [
        ({"PYTHONIOENCODING": "cp1252"}, b"\\u03c4 \xb5"),
        ({"PYTHONIOENCODING": "", "LC_ALL": "C", "PYTHONUTF8": "0"}, "\u03c4 \u00b5".encode()),
    ],
)
def test_any_text_prints(environment, printed):
    out, err = printing(1, **environment).communicate()
    assert (out.strip(), err) == (printed, b"")
