"""What storage costs a sweep, how time and memory grow with its size, and how soon Ctrl-C stops it."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tomli_w

from asymptotics import Setup, SweepSpec, sweep
from asymptotics.models.registry import make_model
from asymptotics.models.setup import resolve_many
from asymptotics.models.sources import CELL_MODELS
from ionic.models.many import pace_records

THREADS, BEATS, SIDE = 2, 200, 100
MEMBERS_A_RUN = 1000


def axes(bcls: int, deltas: int) -> dict[str, dict[str, float | str]]:
    return {
        "bcl": {"from": 400, "to": 2000, "count": bcls},
        "delta": {"from": 1e-3, "to": 1, "count": deltas, "scale": "log"},
    }


def timed(work: Callable[[], object]) -> np.ndarray:
    """Seconds on the clock, and of the processor."""
    start = np.array([time.perf_counter(), time.process_time()])
    work()
    return np.array([time.perf_counter(), time.process_time()]) - start


def pace_only() -> None:
    """The same beats as the sweep's, with the repeats that hold the tolerance, thrown away."""
    bcl = np.linspace(400, 2000, SIDE).repeat(SIDE)
    resolved = resolve_many({"delta": np.tile(np.geomspace(1e-3, 1, SIDE), SIDE)}, SIDE**2)
    for name in CELL_MODELS:
        model, records = make_model(name, Setup()), resolved.maps if name == "paper" else resolved.cells
        for rows in np.split(np.arange(SIDE**2), SIDE**2 // MEMBERS_A_RUN):
            pace_records(model, records[rows], np.repeat(bcl[rows, None], BEATS, axis=1), threads=THREADS)


def storage(folder: Path) -> None:
    sweep(SweepSpec(axes=axes(2, 2), beats=BEATS), progress=False)  # compiles
    spec, out = SweepSpec(axes=axes(SIDE, SIDE), beats=BEATS), folder / "plane.h5"
    bare, whole = timed(pace_only), timed(lambda: sweep(spec, out, threads=THREADS, progress=False))
    print(f"{SIDE} x {SIDE} points, {BEATS} beats, every model, {THREADS} threads")
    for name, (clock, processor) in (("pacing alone", bare), ("sweep", whole), ("ratio", whole / bare)):
        print(f"  {name:14}{clock:7.2f} on the clock {processor:7.2f} of the processor")
    print(f"  file: {out.stat().st_size / 1e6:.0f} MB")


def start(folder: Path, **spec: object) -> subprocess.Popen[bytes]:
    (folder / "spec.toml").write_text(tomli_w.dumps(spec))
    command = [sys.executable, "-m", "asymptotics", "sweep", "spec.toml", "--out=s.h5", "--overwrite"]
    return subprocess.Popen(
        [*command, f"--threads={THREADS}"], cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def growth(folder: Path) -> None:
    print("The command, with 20 beats of every model (seconds include its start)")
    for bcls in (10, 100, 1000):
        began = time.perf_counter()
        _, status, usage = os.wait4(start(folder, beats=20, axes=axes(bcls, 1000)).pid, 0)
        if status:
            sys.exit("the sweep failed")
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
        print(
            f"  {1000 * bcls:9,} points {time.perf_counter() - began:7.1f} on the clock "
            f"{usage.ru_utime + usage.ru_stime:7.1f} of the processor {megabytes:6.0f} MB"
        )


def interruption(folder: Path) -> None:
    for name, spec in (("beats", {"beats": BEATS}), ("orbits", {})):
        process = start(folder, axes=axes(1000, 100), **spec)
        time.sleep(6)
        process.send_signal(signal.SIGINT)
        print(f"Ctrl-C stops a sweep of {name} in {timed(process.wait)[0]:.2f} s")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for part in (storage, interruption, growth):
            part(Path(folder))


if __name__ == "__main__":
    main()
