"""Headings that number the beats."""

import pytest

from ionic.recordings.reading.files import read_sheet
from mapping.fitting.columns import find_columns


@pytest.mark.parametrize(
    ("header", "roles"),
    [
        ("DI(n-1),APD(n)", {"di_before": 1, "apd": 2}),
        ("DI_n (ms),APD_{n+1} (ms)", {"di_before": 1, "apd": 2}),
        ("APD[n],DI[n],APD[n+1]", {"di_before": 2, "apd": 3}),
        ("APD(n),DI(n),DI(n - 1),VmMin", {"apd": 1, "di_after": 2, "di_before": 3}),
        ("APDn,DIn", {"apd": 1, "di": 2}),
        ("CL(n-1),APD(90)", {"bcl_before": 1, "apd": 2}),
    ],
)
def test_numbered_headings(tmp_path, header, roles):
    row = ",".join(str(100 * n) for n in range(1, header.count(",") + 2))
    (tmp_path / "a.csv").write_text("\n".join([header, row, row, row]))
    values = find_columns(read_sheet(tmp_path / "a.csv"), {}, None).values
    assert {role: own[0] / 100 for role, own in values.items()} == roles
