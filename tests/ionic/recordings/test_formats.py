"""Three sweeps, saved as acquisition programs and simulators save them."""

import struct

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from asymptotics import extract
from ionic import Flag, InputError, read_recording

TIME = np.arange(500.0)
SWEEPS = np.array([np.interp(TIME, [50, 51, end - 100, end], [-80, 20, 20, -80]) for end in (300, 290, 280)])
APDS = [239.9, 229.9, 219.9]
PULSE = 500.0 * (np.abs(TIME - 49) < 2)
STARTS = [0, 1000, 2500]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "file"


def lines(*columns, between="\t"):
    return "".join(between.join(f"{value:.7g}" for value in row) + "\n" for row in zip(*columns, strict=True))


def assert_has_the_sweeps(path, starts=STARTS, **options):
    """Without `starts`, they are laid end to end and have no DIs."""
    beats = extract(read_recording(path, **options))["beats"]
    assert_allclose(beats["apd"], APDS, atol=0.02)
    assert_allclose(np.diff(beats["onset"]), np.diff(starts or [0, 500, 1000]), atol=0.02)
    assert_allclose(beats["di"][1:], np.diff(starts) - APDS[:2] if starts else np.nan, atol=0.02)


def abf1(path, synch=(), tick=12.5, seconds=0.0, mode=5, sweeps=SWEEPS):
    """Version 1.83, with a voltage and a current. The synch array has `synch`, in units of `tick` µs."""
    data = np.concatenate([np.column_stack([v * 100, PULSE[: len(v)]]).ravel() for v in sweeps]).round()
    header, blocks = bytearray(6144), -(-2 * len(data) // 512)
    fields = [
        (0, "4sfhi", b"ABF ", 1.83, mode, len(data)),
        (16, "iii", len(sweeps), 20200101, 0),
        (40, "i", 12),
        (92, "ii", 12 + blocks, len(synch)),
        (120, "hf", 2, 500.0),
        (130, "f", tick),
        (138, "iii", 1000, 0, len(sweeps)),
        (178, "f", seconds),
        (244, "ffii", 1.0, 1.0, 1, 1),
        (378, "32h", *range(16), 0, 1, *[-1] * 14),
        (442, "160s", b"Vm        Istim".ljust(160)),
        (602, "128s", b"mV      pA".ljust(128)),
        (730, "2f", 1, 1),
        (922, "2f", 100, 1),
        (1050, "2f", 1, 1),
    ]
    for offset, form, *values in fields:
        struct.pack_into(f"<{form}", header, offset, *values)
    table = np.array([(start, 2 * len(v)) for start, v in zip(synch, sweeps, strict=False)], "<i4")
    path.write_bytes(header + data.astype("<i2").tobytes().ljust(512 * blocks, b"\0") + table.tobytes())
    return path


@pytest.mark.parametrize(
    ("header", "starts"),
    [
        ({"synch": [0, 80_000, 200_000], "seconds": 1.0}, STARTS),
        ({"synch": [0, 2000, 5000], "tick": 0.0}, STARTS),
        ({"synch": [0, 80_000, 200_000], "mode": 1, "sweeps": [SWEEPS[0, :400], *SWEEPS[1:]]}, STARTS),
        ({"synch": [0, 0, 0], "seconds": 2.0}, [0, 2000, 4000]),
        ({"seconds": 2.0}, [0, 2000, 4000]),
        ({}, None),
    ],
)
def test_abf_sweeps_have_the_files_own_times(path, header, starts, caplog):
    pytest.importorskip("pyabf")
    assert_has_the_sweeps(abf1(path, **header), starts)
    assert ("does not say when" in caplog.text) == (starts is None)


def test_abf_as_myokit_reads_it(tmp_path):
    pytest.importorskip("pyabf")
    from myokit.formats.axon import AbfFile

    path = abf1(tmp_path / "a.abf", synch=[0, 120_000, 240_000], seconds=1.5)
    theirs, ours = AbfFile(str(path)), read_recording(path)
    assert_allclose(ours.time, 1000 * np.concatenate([sweep[0].times() for sweep in theirs]))
    assert_allclose(ours.voltage, np.concatenate([sweep[0].values() for sweep in theirs]), atol=1e-4)


def test_the_times_in_an_abf2_header(path):
    from ionic.recordings.reading.abf import _sweeps, _timing

    content = bytearray(2048)
    for offset, form, *values in [
        (0, "4s", b"ABF2"),
        (76, "I", 1),
        (316, "IIq", 3, 8, 3),
        (512, "hf", 5, 1000.0),
        (526, "f", 20.0),
        (574, "f", 1.0),
        (1536, "6i", 0, 1000, 50_000, 1000, 125_000, 1000),
    ]:
        struct.pack_into(f"<{form}", content, offset, *values)
    path.write_bytes(content)
    with path.open("rb") as file:
        assert _sweeps(_timing(file, 2), 3, 2, 1500)[0] == ((0, 0), (500, 1000), (1000, 2500))


def test_a_stimulus_channel_gives_the_rows(path):
    pytest.importorskip("pyabf")
    abf1(path, seconds=1.0, sweeps=[SWEEPS[0], 0 * TIME - 80, SWEEPS[2]])
    beats = extract(read_recording(path, stimulus_column="istim")).beats("beats")
    assert_array_equal([beats.stimulus, beats.flag], [[48, 1048, 2048], [Flag.BEAT, Flag.SKIPPED, Flag.BEAT]])


@pytest.mark.parametrize("mark", ".,")
def test_atf_with_two_signals(path, mark):
    starts = "0.000,1000.000,2500.000".replace(".", mark)
    path.write_text(
        f'ATF\t1.0\n3\t7\n"Comment="\n"SweepStartTimesMS={starts}"\n"Signals="' + '\t"Im"\t"IN 1"' * 3
        + '\n"Time (s)"' + "".join(f'\t"Trace #{n} (pA)"\t"Trace #{n} (mV)"' for n in (1, 2, 3)) + "\n"
        + lines(TIME / 1000, *(own for v in SWEEPS for own in (PULSE, v))).replace(".", mark)
    )  # fmt: skip
    assert_has_the_sweeps(path)
    assert_has_the_sweeps(path, column="IN 1", stimulus_column="Im")
    for one in ("Trace #2 (mV)", 5):
        assert_allclose(read_recording(path, column=one).voltage, SWEEPS[1])


@pytest.mark.parametrize("form", ["timer", "running clock", "neither", "a channel at a time"])
def test_heka(path, form):
    text = "Series_1_2\n"
    for n, (v, start) in enumerate(zip(SWEEPS, STARTS, strict=True), 1):
        time = (TIME + start * (form == "running clock")) / 1000
        timer = f',  {61145.969 + start / 1000:.9E}, 16:59:05.969, "cell"' * (
            form not in ("neither", "running clock")
        )
        if form == "a channel at a time":
            for k, (name, values) in enumerate({"I-mon[A]": PULSE * 1e-12, "V-mon[V]": v / 1000}.items(), 1):
                text += f'Trace_1_2_{n}_{k}{timer}\n"Index", "Time[s]", "{name}"\n'
                text += lines(TIME, time, values, between=", ") + "\n"
        else:
            text += (
                f'Sweep_1_2_{n}{timer}\n"Index", "Time[s]"    , "Imon-1[A]"  , "Time[s]"    , "Vmon-1[V]"\n'
            )
            text += lines(TIME, time, PULSE * 1e-12, time, v / 1000, between=",  ") + "\n"
    path.write_text(text)
    assert_has_the_sweeps(path, None if form == "neither" else STARTS)


@pytest.mark.parametrize("clock", [True, False])
@pytest.mark.parametrize("dated", [True, False])
def test_labchart_blocks(path, dated, clock):
    text = ""
    for v, start, (size, unit) in zip(SWEEPS, STARTS, [(1, "mV"), (1000, "V"), (1, "mV")], strict=True):
        date = f"ExcelDateTime=\t{43941.5 + start / 864e5:.16e}\t20/04/2020 12:00:00\n" * dated
        text += f"Interval=\t0.001 s\n{date}TimeFormat=\tStartOfBlock\nChannelTitle=\tChannel 1\n"
        text += f"Range=\t2.000 {unit}\nUnitName=\t*\n" + lines(*[TIME / 1000] * clock, v / size)
    path.write_text(text.replace(".", ","))
    assert_has_the_sweeps(path, STARTS if dated else None)
    assert_has_the_sweeps(path, [0, 800, 1600], sweep_interval=800)
    with pytest.raises(InputError, match="shorter than a sweep"):
        read_recording(path, sweep_interval=100)
    path.write_text(text + "0.5x\t1"[: None if clock else 4] + "\n" + lines(*[TIME[:1]] * (1 + clock)))
    with pytest.raises(InputError, match=f"line {text.count(chr(10)) + 1}"):
        read_recording(path)


def test_sweeps_in_plain_tables(path):
    path.write_text("t (ms)\tSweep 1\tSweep 2\tSweep 3\n" + lines(TIME, *SWEEPS))
    assert_has_the_sweeps(path, None)
    path.write_text(
        "sweep\ttime\tcell\n" + lines(np.repeat([1, 2, 3], 500), np.tile(TIME, 3), SWEEPS.ravel())
    )
    assert_has_the_sweeps(path, None)


def test_no_di_spans_a_pause_that_would_hide_beats(path):
    time, v = np.arange(1500), SWEEPS.ravel()
    path.write_text("t\tSweep 1\tSweep 2\n" + lines(time, v, v))
    for interval, unknown in ((1550, [0]), (5000, [0, 3])):
        di = extract(read_recording(path, sweep_interval=interval))["beats"]["di"]
        assert np.flatnonzero(np.isnan(di)).tolist() == unknown


@pytest.mark.parametrize("version", ["4", "5"])
def test_labcharts_matlab_export(path, version):
    """An empty channel, a slower one, and 16-bit samples in volts."""
    first = np.array([[-1, -1, -1], [1, 751, 1501], [501, 1251, 2001]], float)
    variables = {
        "data": np.concatenate([np.r_[100 * v - 7, PULSE[::2]] for v in SWEEPS]).round().astype(np.int16),
        "datastart": first,
        "dataend": first + np.array([[0], [499], [249]]),
        "samplerate": np.repeat([[0.0], [1000], [500]], 3, axis=1),
        "scaleunits": np.full((3, 3), 1e-5),
        "scaleoffset": np.full((3, 3), 7.0),
        "titles": ["Channel 1", "Cell     ", "Pacer    "],
        "unittext": ["V", "A"],
        "unittextmap": np.repeat([[-1.0], [1], [2]], 3, axis=1),
        "blocktimes": 737_901.5 + np.array(STARTS) / 864e5,
    }
    savemat(path, variables, format=version, appendmat=False)
    assert_has_the_sweeps(path)
    recording = read_recording(path, stimulus_column="pacer")
    assert_allclose(recording.voltage, SWEEPS.ravel() / 1000, atol=1e-5)
    assert (recording.unit, len(recording.stimuli)) == ("V", 3)


@pytest.mark.parametrize(
    "variables",
    [
        {f"{name}_block{n}": own for n, v in enumerate(SWEEPS, 1) for name, own in
         {"data": v, "ticktimes": TIME / 1000, "titles": "Vm", "units": "mV"}.items()},
        {f"Trace_1_1_{n}_1": np.column_stack([TIME, v]) / 1000 for n, v in enumerate(SWEEPS, 1)},
    ],
)  # fmt: skip
def test_matlab_exports_with_variables_for_each_sweep(path, variables):
    savemat(path, variables, appendmat=False)
    assert_has_the_sweeps(path, None)


V = SWEEPS[0]


@pytest.mark.parametrize(
    ("variables", "options"),
    [
        ({"t": TIME, "V": V[:, None], "stimuli": [1, 2, 3]}, {}),
        ({"data": V, "Fs": 1000}, {}),
        ({"x": np.column_stack([TIME, V])}, {}),
        ({"cell": {"time": TIME / 1000, "vm": V, "name": "left", "notes": np.array([1, "a"], object)}}, {}),
        (
            {
                "data": np.c_[PULSE, V],
                "labels": ["I ", "Vm"],
                "units": ["pA", "mV"],
                "isi": 1,
                "isi_units": "ms",
            },
            {},
        ),
        ({"t": TIME, "a": V, "b": -V, "longer": np.arange(900)}, {"table": "a"}),
        ({"t": TIME, "Y": np.column_stack([V, -V])}, {"column": "Y 1"}),
    ],
)
def test_matlab_variables(path, variables, options):
    savemat(path, variables, appendmat=False, do_compression=True)
    recording = read_recording(path, **options)
    assert_allclose([recording.time, recording.voltage], [TIME, V])


def test_matlab_7_3_and_npz(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in {"t": TIME, "v": V}.items():
            file.create_dataset(name, data=values[None]).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    np.savez(path.with_suffix(".npz"), time=TIME, voltage=V)
    for recording in map(read_recording, (path, path.with_suffix(".npz"))):
        assert_allclose([recording.time, recording.voltage], [TIME, V])


def test_myokits_logs(path):
    import myokit

    log = myokit.DataLog(time="environment.clock")
    log.update({"environment.clock": TIME / 2, "phys.T": 0 * TIME + 310, "ina.v": -V, "membrane.V": V})
    for save in (log.save, log.save_csv):
        save(str(path))
        recording = read_recording(path)
        assert_allclose([recording.time, recording.voltage], [TIME / 2, V])


def test_a_current_is_not_taken_for_a_voltage(path):
    path.write_text("t (ms)\tIN 0 (pA)\n" + lines(TIME, V))
    with pytest.raises(InputError, match="a current in pA"):
        read_recording(path)
    assert "That is a current" in " ".join(read_recording(path, column=2).notes)


@pytest.mark.parametrize("header", ["X\tY\n", ""])
def test_frame_numbers_are_no_times(path, header):
    path.write_text(header + lines(TIME + 1, V))
    with pytest.raises(InputError, match=r"counts the rows.*`dt`"):
        read_recording(path)
    assert_allclose(read_recording(path, dt=2.5).time, 2.5 * TIME)
    assert_allclose(read_recording(path, time_unit="ms").time, TIME + 1)


def test_other_headings_may_speak_of_time(path):
    header = "Time(ms) membrane_voltage(millivolt) time_dependent_current__x(dimensionless) tau(ms)\n"
    path.write_text(header + lines(TIME, V, TIME / 500, V + 90, between=" "))
    assert_allclose(read_recording(path).voltage, V)


@pytest.mark.parametrize("text", ["Time (ms),Vm (mV)\n0,\n1,\n2,\n", "t,Vm (mV),Ca\n0,,1\n1,,2\n2,,1\n"])
def test_an_empty_voltage_is_named(path, text):
    path.write_text(text)
    with pytest.raises(InputError, match=r"Vm \(mV\)'\) is empty"):
        read_recording(path)


@pytest.mark.parametrize(
    ("content", "words"),
    [(b"MATLAB 5.0 MAT-file" + bytes(50), "damaged"), (b"Interval=\t1 s\n", "no table of numbers")],
)
def test_faults_are_named(path, content, words):
    path.write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_recording(path)
