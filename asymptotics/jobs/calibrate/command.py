"""restitution calibrate"""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from asymptotics.cli import options
from asymptotics.cli.bcls import bcl_options

if TYPE_CHECKING:
    from asymptotics.cli.output import Output
    from asymptotics.models.setup import Setup


@click.command("calibrate")
@click.argument("file", type=options.FILE, required=False)
@bcl_options("400,500,...,1000")
@click.option(
    "--perturbation",
    default=50.0,
    show_default=True,
    metavar="MS",
    help="S2 beats are up to this early or late.",
)
@click.option(
    "--within", default=0.75, show_default=True, metavar="MS", help="The RMS error in APD to reach."
)
@options.setup_options
@options.parameter_output_options
def command(
    file: Path | None,
    bcls: list[float] | None,
    perturbation: float,
    within: float,
    setup: "Setup",
    output: "Output",
) -> None:
    """Find the nearest cell whose ODE reproduces a map's portrait.

    The map is that of FILE, a parameter file or a stored fit, or else of --params and --set; by default it is
    Table 1. --set also chooses tau_out, v_sldn, v_crit, shape and the stimulus, which stay as they are.
    """
    from asymptotics.jobs.calibrate.job import DEFAULT_BCLS, calibrate, remarks, summary
    from asymptotics.models.setup import Setup
    from asymptotics.theory.conversion import FREE_CHOICES
    from ionic.cell.parameters import FAST_TIMES

    output.spare([file] if file else [])
    stored, given = _stored(file) if file else {}, dict(setup.values)
    setup = Setup(stored | given)
    if "tau_in" not in given:  # elsewhere tau_out alone changes the map; here it must not
        given.pop("tau_out", None)
    own = {name: setup.values[name] for name in ("preset", *FREE_CHOICES) if name in setup.values}
    template = Setup(own).cell()
    delta = setup.values.get("delta", 1.0)
    choices = {name: getattr(template, name) for name in FREE_CHOICES}
    choices |= {name: delta * choices[name] for name in FAST_TIMES if name in choices}
    paper_map = Setup(stored | given).paper_map()
    result = calibrate(
        paper_map, bcl=bcls or DEFAULT_BCLS, perturbation=perturbation, within=within, **choices
    )
    notes = [
        *remarks(result),
        "Use this cell with --model ode. Its own paper map is not the one that was matched.",
    ]
    output.deliver(result, notes=notes, shown=[result["parameters"]], summary=summary(result))


def _stored(file: Path) -> dict[str, float]:
    from asymptotics.models.setup import Setup
    from asymptotics.storage.results import load
    from ionic.base.errors import InputError

    if file.suffix.lower() == ".toml":
        return dict(Setup.read(file).values)
    if file.suffix.lower() not in (".h5", ".hdf5") or (result := load(file)).kind != "fit":
        raise InputError(f"{file} is no parameter file and no stored fit; `fit --out FILE.toml` makes one")
    return result.settings["models"]["paper"]
