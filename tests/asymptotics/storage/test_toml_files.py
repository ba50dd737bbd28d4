"""TOML that is past what Python can read or hold."""

import math
from pathlib import Path

import pytest

from asymptotics.storage.toml_files import read_toml

DEEP = [
    "[" * 3000 + "]" * 3000,
    "[" * 200 + "]" * 200,
    "{a=" * 3000 + "1" + "}" * 3000,
    "{a" + ".a" * 1500 + "=1}",
]
LARGE = ["9" * 5000, "9" * 400, "0x" + "f" * 5000, f'"{"9" * 5000}"', "9" * 5000 + ".5", "-1e999"]


@pytest.mark.parametrize("value", DEEP + LARGE, ids=lambda value: f"{value[:4]}{len(value)}")
def test_it_is_refused_in_one_line(cli, value):
    Path("p.toml").write_text(f"beta = {value}")
    cause = "too deeply" if value in DEEP else "too large"
    assert cli("pace", "--params=p.toml").refused("p.toml", cause)
    assert cli("sweep", "p.toml", "--out=s.h5").refused("p.toml", cause)


def test_infinity_may_be_asked_for(tmp_path):
    (path := tmp_path / "p.toml").write_text('a = [inf, "-Infinity", 1e308]')
    assert read_toml(path, ()) == {"a": [math.inf, -math.inf, 1e308]}
