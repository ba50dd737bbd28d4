import pytest

from asymptotics import Setup, SweepSpec, cell_to_map, compare, ladders, make_model, sweep
from ionic import InputError, Schedule
from tests.own_forms import FORMS, cell_of

FILE = """
tau_open = 250

[Forms]
phi_ci = "v**2*(1 - v)"
phi_cd = "Tau*v**3*(1 - v)**2"
t_close = "150"
Tau = 4
"""


def test_a_file_gives_forms_and_constants_in_any_capitals_and_can_be_saved(tmp_path):
    (tmp_path / "a.toml").write_text(FILE)
    setup = Setup.read(tmp_path / "a.toml")
    setup.save(tmp_path / "b.toml")
    cell = Setup.read(tmp_path / "b.toml").cell()
    assert cell == setup.cell()
    assert (cell.tau_open, cell.forms.T_close, cell.constants) == (250, "150.0", {"forms.Tau": 4})


@pytest.mark.parametrize("change", [{"k": 0.3}, {"forms.k": 0.3}, {"scale.k": 0.8}, {"scale.forms.k": 0.8}])
def test_a_constant_can_be_set_or_scaled(change):
    model = make_model("limit", {"forms": FORMS["corner"], **change})
    assert (model.name, model.value_of("forms.k")) == ("limit", pytest.approx(0.3))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"forms": {"phi_cii": "v"}}, "did you mean 'phi_ci'"),
        ({"forms": FORMS["smooth"] | {"k": 1}}, "forms.k is neither a form nor a constant"),
        ({"forms": FORMS["smooth"] | {"tau_in": 1}}, "set it outside"),
        ({"forms": FORMS["corner"] | {"k": "big"}}, "forms.k must be a number"),
        ({"forms": FORMS["smooth"], "a_max": 700}, "a_max cannot be set with"),
        ({"forms": "v"}, r"in the table \[forms\]"),
        ({"phi_ci": "v"}, r"in the table \[forms\]"),
    ],
)
def test_a_misplaced_name_gets_its_cause(values, cause):
    for make in (lambda: Setup(values).cell(), lambda: make_model("ode", values)):
        with pytest.raises(InputError, match=cause):
            make()


def test_nothing_passes_off_the_usual_forms_map_as_this_cells():
    cell, values = cell_of("smooth"), {"forms": FORMS["smooth"]}
    for job in (
        cell_to_map,
        ladders,
        lambda _: make_model("paper", values),
        lambda _: Setup(values).paper_map(),
    ):
        with pytest.raises(InputError, match="only from the usual forms"):
            job(cell)


def test_compare_takes_such_a_cell_and_keeps_its_forms():
    result = compare(cell_of("smooth"), Schedule.periodic(900, 4))
    summary = result["summary"].select(result["summary"]["mode"] == "free")
    assert summary["model"].tolist() == ["limit", "corrected"]
    assert summary["rms"][0] > 20 > 0.05 > summary["rms"][1]
    assert result.settings["models"]["ode"]["forms.phi_ci"] == FORMS["smooth"]["phi_ci"]


SWEEP = """
[forms]
phi_ci = "a*v**2*(1 - v)"
phi_cd = "k*v**3*(1 - v)**2"
a = 1
k = 0

[axes]
a = [0.01, 1, 1.2]
forms.k = [0, 4]
tau_open = [200, 300]
"""


def test_a_sweep_varies_constants_and_gives_the_reason_where_there_is_no_cell(tmp_path):
    (tmp_path / "spec.toml").write_text(SWEEP)
    found = sweep(SweepSpec.read(tmp_path / "spec.toml"), tmp_path / "out.h5", progress=False)

    values = {"forms": {"phi_ci": "1.2*v**2*(1 - v)", "phi_cd": "4*v**3*(1 - v)**2"}, "tau_open": 200}
    for name in ("ode", "limit", "corrected"):
        assert found.array(name, "orbit_apd")[2, 1, 0] == pytest.approx(
            make_model(name, values).orbit(1000).apd
        )
        assert "no plateau" in found.array(name, "reason")[0, 0, 0]


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ({"axes": {"forms.phi_cd": [0, 1]}}, "cannot be swept"),
        ({"axes": {"a_max": [700, 800]}}, "a_max cannot be set with"),
        ({"axes": {"bcl": [700]}, "models": ["ode", "paper"]}, "only from the usual forms"),
    ],
)
def test_a_sweep_refuses_what_forms_cannot_do(spec, cause):
    with pytest.raises(InputError, match=cause):
        SweepSpec(forms=FORMS["smooth"], **spec)


def test_a_parameter_that_the_forms_leave_idle_is_pointed_out(caplog):
    make_model("limit", {"forms": FORMS["smooth"], "beta": 2})
    assert "do not use beta" in caplog.text
