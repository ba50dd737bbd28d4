import math
import os
import subprocess
import sys

import libcellml
import myokit
import myokit.formats
import numpy as np
import pytest

from asymptotics import Setup, default_cell
from ionic import MITCHELL_SCHAEFFER, ODE, InputError, Schedule, export_cell
from tests.own_forms import FORMS, cell_of

FORMATS = ("mmt", "cellml")
PERIODIC = Schedule.periodic(1000, 3)
# One stimulus lands in a beat, and the gaps are no whole numbers.
UNEVEN = Schedule([1000, 300, 800.3, 800.3, 800.3, 701.7, 1200])
TENT = default_cell().replace(shape="tent", v_sldn=0.8, v_stim=0.4, epsilon=0.3, pump_power=2, tau_pump=3000)
EMPTYING = default_cell().scaled(0.1).replace(pump_power=0.5, tau_pump=1000)
MIXED = Setup(
    {"forms": {"phi_ci": FORMS["corner"]["phi_ci"] + " + 0.1*v**s*(1 - v)**1.5", "k": 0.375, "s": 3}}
).cell()
CASES = {
    "default": (default_cell(), UNEVEN, None),
    "tent": (TENT, UNEVEN, (1e-7, 0.7, 0.8)),
    "no memory": (MITCHELL_SCHAEFFER, Schedule.periodic(400, 4), None),
    "stiff, and the pump empties it": (EMPTYING, PERIODIC, None),
    "own forms": (cell_of("leak at rest"), PERIODIC, None),
    "some own forms, with kinks and constants": (MIXED, Schedule([2000, 2000]), None),
}


@pytest.fixture(scope="module")
def sundials():
    if myokit.Sundials.version() is None:
        reason = "Myokit cannot simulate without a C compiler and SUNDIALS (libsundials-dev)"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def loaded(folder, file_format, cell, schedule, **options):
    path = folder / f"cell.{file_format}"
    path.write_text(export_cell(cell, schedule, format=file_format, **options))
    if file_format == "mmt":
        return myokit.load(str(path))[:2]
    return myokit.formats.importer("cellml").model(str(path)), None


def pace_at(model, protocol, times):
    if protocol:
        return protocol.value_at_times(times)
    pace, time = model.get("cell.pace").rhs(), myokit.Name(model.time())
    return [pace.eval({time: float(t)}) for t in times]


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize("case", CASES)
def test_myokit_gets_our_apds(sundials, tmp_path, case, file_format):
    cell, schedule, state = CASES[case]
    simulation = myokit.Simulation(*loaded(tmp_path, file_format, cell, schedule, state=state))
    simulation.set_tolerance(1e-12, 1e-10)
    if file_format == "cellml":
        simulation.set_max_step_size(cell.t_stim / 2)
    _, theirs = simulation.run(
        schedule.duration, myokit.LOG_NONE, apd_variable="cell.v", apd_threshold=cell.v_crit
    )
    ours = ODE(cell).pace(schedule, state)
    assert ours.captured.sum() >= 2
    assert list(theirs["duration"]) == pytest.approx(ours.apd[ours.captured], abs=0.01)
    assert list(theirs["start"]) == pytest.approx(ours.onset[ours.captured], abs=0.01)
    assert simulation.state() == pytest.approx(ours.final_state, abs=1e-4)


def test_the_script_prints_beats_and_leaves_out_failed_responses(sundials, cli, capsys):
    pacing = ("--beats", 3, "--state", "0,0.05,0")
    cli("export", "--out", "cell.mmt", *pacing)
    ours = cli("pace", "--csv", *pacing)
    assert [row["flag"] for row in ours.rows] == ["skipped", "beat", "beat"]
    myokit.run(*myokit.load("cell.mmt"))
    apds = [float(line.split(",")[1]) for line in capsys.readouterr().out.split()[1:]]
    assert apds == pytest.approx(ours.column("apd")[1:], abs=0.01)


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize("case", CASES)
def test_units_check_and_no_digit_is_lost(tmp_path, case, file_format):
    cell, schedule, state = CASES[case]
    model, _ = loaded(tmp_path, file_format, cell, schedule, state=state)
    model.validate()
    model.check_units(myokit.UNIT_STRICT)
    assert not model.warnings()
    assert model.time_unit() == myokit.units.ms
    assert model.initial_values(as_floats=True) == list(state or ODE.rest)
    numbers = {name: x for name, x in cell.as_dict().items() if not isinstance(x, str) and math.isfinite(x)}
    if hasattr(cell, "forms"):
        idle = {"beta", "kappa", "v_sldn", "tau_fclose", "tau_sclose"} - cell.forms.inputs.keys()
        numbers = {name.replace(".", "_"): x for name, x in numbers.items() if name not in idle}
    assert {name: model.value(f"cell.{name}") for name in numbers} == numbers


def cellml_issues(text):
    parser, validator, analyser = libcellml.Parser(), libcellml.Validator(), libcellml.Analyser()
    model = parser.parseModel(text)
    validator.validateModel(model)
    analyser.analyseModel(model)
    judges = (parser, validator, analyser)
    return [own.issue(i).description() for own in judges for i in range(own.issueCount())], analyser


@pytest.mark.parametrize("case", CASES)
def test_libcellml_finds_nothing(case):
    cell, schedule, state = CASES[case]
    issues, analyser = cellml_issues(export_cell(cell, schedule, format="cellml", state=state))
    assert issues == []
    assert analyser.analyserModel().stateCount() == 3


def test_libcellml_would_find_a_wrong_unit():
    text = export_cell(default_cell(), PERIODIC, format="cellml")
    issues, _ = cellml_issues(text.replace('name="tau_in" units="ms"', 'name="tau_in" units="per_ms"'))
    assert any("units" in issue for issue in issues)


@pytest.mark.parametrize("file_format", FORMATS)
@pytest.mark.parametrize("endless", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_pulses_come_when_the_schedule_says(tmp_path, file_format, endless, seed):
    random = np.random.default_rng(seed)
    schedule = Schedule(random.uniform(3, 900, 8).repeat(random.integers(1, 4, 8)))
    cell = default_cell().replace(t_stim=2)
    model, protocol = loaded(tmp_path, file_format, cell, schedule, endless=endless)
    starts = np.r_[schedule.times, schedule.duration + schedule.intervals[-1] * np.arange(2)]
    levels = pace_at(model, protocol, (starts[:, None] + [1e-6, 2 - 1e-6, 2 + 1e-6, 2.9]).ravel())
    assert levels == [1, 1, 0, 0] * len(schedule) + [endless, endless, 0, 0] * 2
    assert not any(pace_at(model, protocol, starts[1:] - 1e-6))


def test_the_command_chooses_the_format(cli, tmp_path):
    cell = default_cell().replace(shape="tent")
    options = ("--set", "shape=tent", "--bcl", 700, "--beats", 4, "--state", "0,0.5,1")
    for file_format in FORMATS:
        text = export_cell(cell, Schedule.periodic(700, 4), format=file_format, state=(0, 0.5, 1))
        assert cli("export", "--format", file_format, *options).out == text
        assert cli("export", "--out", f"a.{file_format}", *options).code == 0
        assert (tmp_path / f"a.{file_format}").read_text() == text
    assert cli("export", "--out", "a.xml", "--format", "cellml", *options).code == 0
    assert (tmp_path / "a.xml").read_text() == text


def test_bad_input_is_refused(cli, tmp_path):
    (tmp_path / "old.mmt").write_text("mine")
    assert cli("export", "--out", "old.mmt").refused("--overwrite")
    assert cli("export").refused("--format")
    assert cli("export", "--out", "a.txt").refused(".cellml")
    assert cli("export", "--out", "a.mmt", "--format", "cellml").refused("does not fit")
    assert cli("export", "--out", "a.mmt", "--bcl", 0.5).refused("overlap")
    assert cli("export", "--out", "a.mmt", "--state", "0,2,0").refused("h must be")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old.mmt", "mine")]
    with pytest.raises(InputError, match="10,000"):
        export_cell(default_cell(), Schedule(1000.0 + np.arange(10_001)), format="mmt")
    with pytest.raises(InputError, match="Schedule"):
        export_cell(default_cell(), 1000, format="mmt")


def test_export_needs_neither_myokit_nor_libcellml():
    code = (
        "import sys; sys.modules.update(myokit=None, libcellml=None); from asymptotics.cli import main;"
        "sys.exit(main(['export', '--format', 'mmt']) or main(['export', '--format', 'cellml']))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode == 0
