"""restitution extract"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from asymptotics.cli import options

if TYPE_CHECKING:
    from asymptotics.cli.output import Output


@click.command("extract")
@click.argument("file", type=options.FILE)
@click.option("--column", metavar="NAME", help="The voltage: a heading, or a position from 1.")
@click.option("--time-column", metavar="NAME", help="The time: a heading, or a position from 1.")
@options.reading_options
@options.output_options
def command(
    file: Path,
    percent: float | None,
    threshold: float | None,
    polarity: str,
    output: "Output",
    **reading: Any,
) -> None:
    """Find the beats of a recording: text, .npy, HDF5, .xlsx or ABF."""
    from asymptotics.jobs.extract.job import extract, remarks
    from ionic.recordings.extraction.extractor import checked_definition
    from ionic.recordings.reading.traces import read_recording

    checked_definition(threshold, percent)
    output.spare([file], "the recording")
    result = extract(read_recording(file, **reading), threshold=threshold, percent=percent, polarity=polarity)
    output.deliver(result, notes=remarks(result))
