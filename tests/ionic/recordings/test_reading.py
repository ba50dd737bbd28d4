"""One small trace and one small table, saved in the ways that laboratories save them."""

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from asymptotics import Setup
from ionic import InputError, read_recording
from ionic.recordings.reading.files import read_sheet

TIME = [0.0, 10.5, 11.25, 211.0, 311.5, 1400.0]
VOLTAGE = [-80.5, -80.0, 20.125, 19.5, -79.5, -80.75]


def rows(form="{t},{v}", time=TIME):
    return "".join(
        form.format(t=t, s=t / 1000, v=v, n=n) + "\n"
        for n, (t, v) in enumerate(zip(time, VOLTAGE, strict=True))
    )


def commas(form):
    return rows(form).replace(".", ",")


PLAIN = "time,v\n" + rows()
LABCHART = "Interval=\t0,002 s\nChannelTitle=\tChannel 1\nUnitName=\tmV\nTopValue=\t100,00\n"
FORMS = {
    "plain": PLAIN,
    "no header": rows(),
    "no header, seconds": rows("{s} {v}"),
    "columns swapped": rows("{v}\t{t}"),
    "capitals and units": "TIME (S),VM [mV]\n" + rows("{s},{v}"),
    "units as suffixes": "t/s;vm_mV\n" + rows("{s};{v}"),
    "units as headings": "s,mV\n" + rows("{s},{v}"),
    "a row of units": "Time,Signal\nsec,-\n" + rows("{s},{v}"),
    "a row without units": "time,v\n-,-\n" + rows(),
    "header in a comment": "# cell 3, 37 C\n# Time (s)  Vm (mV)\n" + rows("  {s:e}   {v:e}"),
    "titles": "Experiment 12\n\nRate,1000\nOperator,none\n\n" + PLAIN,
    "Axon text": 'ATF\t1.0\n1\t2\n"Comment="\n"Time (s)"\t"Trace #1 (mV)"\n' + rows("{s}\t{v}"),
    "LabChart": LABCHART + commas("{s}\t{v}\t#* a comment"),
    "semicolons": "Zeit;Spannung\n" + commas("{t};{v}"),
    "decimal commas between spaces": commas("{t} {v}"),
    "quoted decimal commas": '"t","v"\n' + commas('"{t}"|"{v}"').replace("|", ","),
    "thousands": "t,v\n" + rows('"{t:,}",{v}'),
    "typeset minus": PLAIN.replace("-", "\u2212"),
    "accounting": "t,v\n" + rows().replace("-80.5", "(80.5)").replace("-79.5", "79.5-"),
    "Fortran": rows("{t:E} {v:E}").replace("E", "D"),
    "pandas index": ",time,h,membrane.V\n" + rows("{n},{t},1,{v}"),
    "text column": "cell,time,v\n" + rows("left atrium,{t},{v}"),
    "trailing separators": "t,v,\n" + rows("{t},{v},") + ",,\n",
    "empty rows": PLAIN.replace("\n", "\n\n \n"),
    "footer": PLAIN + "Total,-201.125\nEnd of export\n",
    "Windows": PLAIN.replace("\n", "\r\n"),
    "old Mac": PLAIN.replace("\n", "\r"),
}


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "file").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return tmp_path / "file"

    return save


def assert_is_the_trace(recording):
    assert_allclose(recording.time, TIME, rtol=1e-12)
    assert_array_equal(recording.voltage, VOLTAGE)


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_text(saved, form):
    assert_is_the_trace(read_recording(saved(FORMS[form])))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(saved, encoding):
    recording = read_recording(saved("Zelle ä\nt (µs),v (µV)\n" + rows(time=1000 * np.array(TIME)), encoding))
    assert_is_the_trace(recording)
    assert recording.unit == "uV"


def test_it_says_what_it_assumed(saved):
    notes = " ".join(read_recording(saved("Cell of the day\n" + commas("{s};{v}"))).notes)
    for words in (
        "semicolons",
        "decimal comma",
        "time is column 1, in s",
        "`time_unit`",
        "voltage is column 2",
    ):
        assert words in notes


def test_voltage_alone(saved):
    for text in (rows("{v}"), commas("{v}"), "Vm\n" + commas("{v}"), "frame,mean\n" + rows("{n},{v}")):
        recording = read_recording(saved(text), dt=2)
        assert_array_equal([recording.time, recording.voltage], [2 * np.arange(6), VOLTAGE])
        with pytest.raises(InputError, match="`dt`"):
            read_recording(saved(text))
    assert_array_equal(read_recording(saved(LABCHART + commas("{v}"))).time, 2 * np.arange(6))


def test_missing_values_keep_their_place(saved):
    assert_array_equal(read_recording(saved('v\n1\nNaN\n""\n#N/A\n2\n'), dt=1).voltage, [1, *[np.nan] * 3, 2])
    assert_array_equal(
        read_recording(saved("t,v\n0,\n100,1\n200\n300,NA\n")).voltage, [np.nan, 1, np.nan, np.nan]
    )


def test_options_settle_what_is_open(saved):
    path = saved("t,left,right\n" + rows("{t},0,{v}"))
    with pytest.raises(InputError, match=r"'left'.*'right'.*`column`"):
        read_recording(path)
    for column in ("RIGHT", 3):
        assert_is_the_trace(read_recording(path, column=column))
    assert read_recording(path, column=3, time_unit="s").time[1] == 10_500
    assert_is_the_trace(read_recording(saved("t,clock,v\n" + rows("{n},{t},{v}")), time_column="clock"))

    path = saved("1,250\n2,500\n3,125\n")
    assert "`decimal`" in read_recording(path).notes[0]
    assert_array_equal(read_recording(path, decimal="comma", dt=1).voltage, [1.25, 2.5, 3.125])
    assert_array_equal(read_recording(path, decimal="point").voltage, [250, 500, 125])


@pytest.mark.parametrize(("beat", "scale"), [(0.3, 1000), (300, 1), (5, None)])
def test_a_step_of_a_hundredth_is_judged_by_the_beats(tmp_path, beat, scale):
    time = np.arange(100_000) / 100
    np.save(tmp_path / "a.npy", [time, time % (3 * beat) < beat])
    if scale is None:
        with pytest.raises(InputError, match="`time_unit`"):
            read_recording(tmp_path / "a.npy")
    else:
        assert_allclose(read_recording(tmp_path / "a.npy").time, scale * time)


def test_a_long_file_is_read_in_blocks_without_losing_count(saved):
    lines = [f"{n},{n % 7}.5" for n in range(80_000)]
    lines[50_000] = "50000,"
    expected = np.where(np.arange(80_000) == 50_000, np.nan, np.arange(80_000) % 7 + 0.5)
    assert_array_equal(read_recording(saved("\n".join(["t,v", *lines]))).voltage, expected)
    lines[70_000] = "70000,1..5"
    with pytest.raises(InputError, match="line 70002"):
        read_recording(saved("\n".join(["t,v", *lines])))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "no table of numbers"),
        ("time,v\n", "no table of numbers"),
        (PLAIN.replace("20.125", "2o.125"), "'2o.125' in line 4"),
        (PLAIN.replace("-80.0", "about -80"), "'about -80' in line 3"),
        (PLAIN.replace("19.5", "19,5"), "line 5: 3 values"),
        (PLAIN + PLAIN, "line 8: 'time v' interrupts"),
        ("t,v\n" + rows("{t} ms,{v}"), "text such as '0.0 ms'"),
        ("t (frames),v\n" + rows(), "no unit of time"),
        ("di,apd\n" + rows(), "table of beats"),
        (b"\x01\0\0\0\x02\x03\x04" * 50, "not text"),
        (b"\x89HDF\r\n\x1a\n", "damaged"),
        (b"PK\x03\x04", "damaged"),
        (b"\x93NUMPY", "damaged"),
        (b"\xd0\xcf\x11\xe0", "old or encrypted"),
    ],
)
def test_faults_are_named(saved, content, words):
    with pytest.raises(InputError, match=words):
        read_recording(saved(content))


def test_arrays(tmp_path):
    path, pairs = tmp_path / "a.npy", np.array([TIME, VOLTAGE])
    for array in (pairs, pairs.T, np.rec.fromarrays(pairs[::-1], names="V,time_ms")):
        np.save(path, array)
        assert_is_the_trace(read_recording(path))
    np.save(path, np.array([{}]))
    with pytest.raises(InputError, match="pickled"):
        read_recording(path)


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    for title, sign in (("cell 1", 1), ("cell 2", -1)):
        page = book.create_sheet(title)
        for row in (["A title"], [], [None, "Time (s)", "Vm"]):
            page.append(row)
        for t, v in zip(TIME, VOLTAGE, strict=True):
            page.append([None, t / 1000, str(sign * v).replace(".", ",")])
    book.save(tmp_path / "a.xlsx")
    recording = read_recording(tmp_path / "a.xlsx")
    assert_is_the_trace(recording)
    assert "`table` picks another: 'cell 2'" in recording.notes[0]
    assert_array_equal(-read_recording(tmp_path / "a.xlsx", table="cell 2").voltage, VOLTAGE)


def test_abf_sweeps_follow_one_another(tmp_path):
    writer = pytest.importorskip("pyabf.abfWriter")
    sweeps = np.linspace(-80, 40, 4000).reshape(2, -1)
    writer.writeABF1(sweeps, str(tmp_path / "a.abf"), 2000, units="mV")
    recording = read_recording(tmp_path / "a.abf")
    assert_allclose(recording.time, np.arange(4000) / 2)
    assert_allclose(recording.voltage, sweeps.ravel(), atol=0.05)
    assert recording.unit == "mV"


@pytest.mark.parametrize(
    ("word", "encoding"), [("dynamisch ü", "cp1252"), ("динамический протокол", "cp1251")]
)
def test_a_table_with_text(saved, word, encoding):
    text = f"Protocol;BCL (ms);APD90_s;note\n{word};1.000,0;0,25\ns1s2;500;;late\n"
    protocol, bcl, apd, note = read_sheet(saved(text, encoding)).columns
    assert [(c.name, c.unit) for c in (protocol, bcl, apd)] == [
        ("protocol", ""),
        ("bcl", "ms"),
        ("apd90", "s"),
    ]
    assert [protocol.values.tolist(), note.values.tolist()] == [[word, "s1s2"], ["", "late"]]
    assert_array_equal([bcl.values, apd.values], [[1000, 500], [0.25, np.nan]])


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ('# µ\rtau_out = 0.3\rshape = "tent"\r', "cp1252"),
        ('[Parameters]\nTau_Out = "0.3"\nshape = "Tent"\n', "utf-16"),
        ("```toml\ntau_out\u00a0= 0.3\nshape = \u201ctent\u201d\n```\n", "utf-8-sig"),
    ],
)
def test_parameter_files(saved, text, encoding):
    assert Setup.read(saved(text, encoding)).values == {"tau_out": 0.3, "shape": "tent"}


@pytest.mark.parametrize(
    ("text", "words"), [("", "empty"), ("beta = 1\nBeta = 2", "once"), ("beta = 0,3", "line 1")]
)
def test_bad_parameter_files(saved, text, words):
    with pytest.raises(InputError, match=words):
        Setup.read(saved(text))
