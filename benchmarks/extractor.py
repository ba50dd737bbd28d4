"""The extractor's accuracy and speed on simulated recordings, against ap_features; the reader's speed."""

import importlib.util
import logging
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.timing import cpu_seconds
from ionic import extract_beats, read_recording
from tests.recordings import Recording, quiescent, recording, spontaneous

PERCENT = 80
SEEDS = 10
KINDS = {
    "clean": {},
    "2 % noise": {"noise": 0.02},
    "drift and bleaching": {"noise": 0.02, "drift": 0.5, "bleach": 0.4},
    "artefacts 3 times as tall": {"noise": 0.005, "artefact": 3.0},
    "spike and dome": {"noise": 0.005, "shape": "notch"},
    "5 Hz": {"noise": 0.01, "bcl": 200.0, "length": 150.0},
    "optical, 10 % noise": {"noise": 0.1, "shape": "optical", "dt": 2.0, "bleach": 0.3},
    "fading baseline": {"noise": 0.02, "shape": "triangle", "fade": 0.3},
    "mouse spike": {"noise": 0.003, "shape": "mouse spike", "bcl": 200.0, "length": 60.0, "dt": 0.1},
    "atrial spike": {"noise": 0.003, "shape": "atrial spike", "dt": 0.2},
    "stimuli that fail": {"noise": 0.005, "bump": 0.48},
    "spontaneous": {"make": spontaneous, "noise": 0.005},
    "quiescent": {"make": lambda seed, percent: quiescent(seed)},
}


def ours(made: Recording, onset: str = "level") -> np.ndarray:
    """A spontaneous cell is given in mV and measured from its steepest rise; the others need no options."""
    v = made.v if onset == "level" else 85 * made.v - 60
    return extract_beats(made.time, v, percent=PERCENT, onset=onset).apd


def peer(made: Recording, filtered: bool = False) -> np.ndarray:
    """ap_features with its default settings, or after its median filter."""
    import ap_features

    with warnings.catch_warnings(action="ignore"):
        trace = ap_features.Beats(made.v, made.time)
        trace = trace.filter(kernel_size=21) if filtered else trace
        return np.array([beat.apd(PERCENT) for beat in trace.beats])


def accuracy(method: Callable[[Recording], np.ndarray], traits: dict) -> str:
    """How many recordings get the right number of beats, and the median error of their APDs."""
    errors, traits = [], dict(traits)
    make = traits.pop("make", recording)
    for seed in range(SEEDS):
        made = make(seed, percent=PERCENT, **traits)
        apd = ours(made, "steepest") if method is ours and make is spontaneous else method(made)
        if len(apd) == len(made.apd):
            errors.append(np.abs(apd - made.apd))
    return f"{len(errors):2}/{SEEDS} " + (f"{np.median(errors):7.2f} ms" if np.size(errors) else " " * 10)


def main() -> None:
    methods = {"ours": ours}
    if importlib.util.find_spec("ap_features"):
        methods |= {"ap_features": peer, "with its filter": lambda made: peer(made, filtered=True)}
        logging.disable(logging.WARNING)  # it warns of every beat that it cannot measure
    else:
        print("ap_features is missing, so there is no comparison; pip install ap_features")

    print(f"Recordings with the right number of beats, and their median error in APD{PERCENT}")
    print(f"{'':28}" + "".join(f"{name:20}" for name in methods))
    for kind, traits in KINDS.items():
        print(f"{kind:28}" + "".join(f"{accuracy(method, traits):20}" for method in methods.values()))

    print("\nCPU time at 1 kHz with 3 % noise")
    for beats in (100, 1000, 10_000):
        made = recording(beats=beats, noise=0.03)
        seconds = cpu_seconds(ours, made)
        line = f"{len(made.v):12,} samples {seconds:7.3f} s {1e9 * seconds / len(made.v):5.0f} ns a sample"
        if "ap_features" in methods and beats <= 100:  # beyond that it takes minutes
            line += f"   ap_features takes {cpu_seconds(peer, made, repeats=1) / seconds:.1f} times as long"
        print(line)

    made = recording(beats=1000, noise=0.03)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace.csv")
        np.savetxt(path, np.column_stack([made.time, made.v]), fmt="%.6f", delimiter=",")
        seconds = cpu_seconds(read_recording, path)
        ratio = seconds / cpu_seconds(lambda: np.loadtxt(path, delimiter=","))
    print(f"\nReading {len(made.v):,} rows of CSV: {seconds:.2f} s, {ratio:.1f} times numpy.loadtxt's time")


if __name__ == "__main__":
    main()
