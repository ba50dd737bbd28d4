"""restitution fit"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from asymptotics.cli import options
from asymptotics.cli.reading import reading_options, role_option

if TYPE_CHECKING:
    from asymptotics.cli.output import Output


@click.command("fit")
@click.argument("files", type=options.FILE, nargs=-1, required=True, metavar="FILE...")
@click.option("--steps-only", is_flag=True, help="The paper's four steps, without the joint refinement.")
@click.option("--fix", multiple=True, metavar="NAME=VALUE", help="Hold a parameter, such as tau_open=300.")
@role_option
@click.option(
    "--protocol", type=click.Choice(["beats", "dynamic", "s1s2"]), help="What the rows of a table are."
)
@reading_options
@options.parameter_output_options
def command(
    files: tuple[Path, ...],
    fix: tuple[str, ...],
    output: "Output",
    **choices: Any,
) -> None:
    """Fit the paper's map to tables of beats, restitution points or recordings."""
    from asymptotics.jobs.fit.job import fit, remarks, summary
    from ionic.core.table import Table

    output.spare(files)
    fixed: Any = options.assigned(fix, "--fix")
    result = fit(files, fixed=fixed, **choices)
    shown = [result[name] for name in ("parameters", "ranking") if name in result.tables]
    if "hessian" in result.tables:
        hessian = result["hessian"].select((result["hessian"]["fit"] == "joint") != choices["steps_only"])
        shown.append(Table({name: hessian[name] for name in ("fit", "eigenvalue", "direction")}))
    facts = summary(result)
    advice = [] if facts["has_cell"] else ["Use this map's parameter file with --model paper."]
    output.deliver(result, notes=remarks(result) + advice, shown=shown, summary=facts)
