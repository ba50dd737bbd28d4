"""Files of each format version go on opening. Add to tests/stored, but never remake a file there."""

import h5py
import numpy as np
import pytest

from asymptotics import SweepSpec, draw, load, sweep
from asymptotics.storage.results import FORMAT_VERSION
from tests import ROOT

STORED = ROOT / "tests" / "stored"
pytestmark = pytest.mark.parametrize(
    "folder", [STORED / str(version) for version in range(1, FORMAT_VERSION + 1)], ids=lambda path: path.name
)


@pytest.mark.parametrize("name", ["pace", "sweep"])
def test_a_result_shows_and_draws(cli, folder, name):
    assert cli("show", folder / f"{name}.h5", "--csv").out == (folder / f"{name}.csv").read_text()
    assert cli("plot", folder / f"{name}.h5", "--out", ".").code == 0


def test_a_parameter_file_means_the_same_cell(cli, folder):
    cli("pace", "--params", folder / "cell.toml", "--intervals", "1200,300,1500", "--out", "again.h5")
    then, now = load(folder / "pace.h5"), load("again.h5")
    assert now.settings["models"]["ode"] == pytest.approx(then.settings["models"]["ode"])
    np.testing.assert_allclose(now["ode"]["apd"], then["ode"]["apd"], rtol=0, atol=2e-3)


def test_a_spec_means_the_same_sweep(folder):
    then, now = load(folder / "sweep.h5"), sweep(SweepSpec.read(folder / "sweep.toml"), progress=False)
    for model in ("ode", "paper"):
        np.testing.assert_allclose(now.array(model, "apd"), then.array(model, "apd"), rtol=0, atol=2e-3)


def test_every_kind_of_result_opens_whole_and_draws(cli, folder):
    for path in (folder / "kinds").glob("*.h5"):
        result = load(path)
        with h5py.File(path) as file:
            assert {name: list(table) for name, table in result.tables.items()} == {
                name: list(group) for name, group in file.items() if name != "settings"
            }
        assert cli("show", path).out.startswith(path.stem)
        assert draw(result)
