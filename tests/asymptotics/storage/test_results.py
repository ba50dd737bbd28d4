"""HDF5 results stand alone, and are written whole or not at all."""

import errno
import os

import h5py
import numpy as np
import pytest

from asymptotics import Result, default_cell, load, pace
from ionic import ODE, InputError, Schedule, Table


@pytest.fixture(scope="module")
def result():
    return pace(ODE(default_cell()), Schedule([1000, 300, 900]), state=(0, 1, 0.8))


def test_plain_h5py_finds_everything_needed_to_repeat_the_run(result, tmp_path):
    result.save(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        assert (file.attrs["format_version"], file.attrs["kind"]) == (1, "pace")
        assert file.attrs["package_version"]
        assert file["ode/apd"].attrs["units"] == "ms"
        assert file["ode/flag"].asstr()[:].tolist() == ["beat", "beat", "skipped"]
        assert file["settings/intervals"][:].tolist() == [1000, 300, 900]
        assert file["settings/state"][:].tolist() == [0, 1, 0.8]
        assert set(file["settings/models/ode"]) == {*default_cell().as_dict(), "tolerance"}
        assert file["settings/models/ode/tau_out"].attrs["units"] == "ms"


def test_a_result_loads_back_as_it_was(result, tmp_path):
    result.save(tmp_path / "new" / "a.h5")
    loaded = load(tmp_path / "new" / "a.h5")
    assert loaded.tables == result.tables
    assert loaded.settings["models"] == result.settings["models"]
    np.testing.assert_array_equal(loaded.beats("ode").apd, result["ode"]["apd"])


def test_any_text_survives(tmp_path):
    table = Table({"note": ["", "µs <b> \N{HEAVY BLACK HEART}"], "passed": [True, False]})
    Result("test", {"t": table}, {"file": "données.csv"}).save(tmp_path / "a.h5")
    loaded = load(tmp_path / "a.h5")
    assert (loaded["t"], loaded.settings) == (table, {"file": "données.csv"})


def test_a_file_is_replaced_only_on_request(result, tmp_path):
    path = tmp_path / "a.h5"
    path.write_text("mine")
    with pytest.raises(InputError, match="exists"):
        result.save(path)
    assert path.read_text() == "mine"
    result.save(path, overwrite=True)
    assert load(path).kind == "pace"


def test_a_full_disk_leaves_the_old_file_and_nothing_else(result, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "a.h5"
    path.write_text("mine")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        result.save(path, overwrite=True)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["mine"]


def test_files_that_cannot_be_read_say_why(result, tmp_path):
    path = tmp_path / "a.h5"
    with pytest.raises(InputError, match="no such file"):
        load(path)
    result.save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(InputError, match="upgrade"):
        load(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged"):
        load(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="not a result"):
        load(path)
