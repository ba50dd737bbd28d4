"""How often the 95 % intervals of a fit cover the truth, in simulated portraits with 2 ms of noise."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from ionic.base.arrays import Floats
from ionic.numerics.compiling import thread_count
from mapping import TABLE_1, fit_map
from mapping.fitting.forms import PAPER
from tests.portraits import downsweep, noisy

TRIALS = 200
TARGET = (0.90, 0.99)
TRUTH = np.array([getattr(TABLE_1, name) for name in PAPER.usual])


def trial(seed: int) -> Floats:
    """Rows of the value, its interval, whether it was determined, and the seconds of CPU time."""
    beats = noisy(TABLE_1.pace(downsweep()), seed)
    start = time.process_time()
    found = fit_map(beats).tables["parameters"]
    seconds = np.full(found.rows, time.process_time() - start)
    return np.array([found["value"], found["low"], found["high"], found["status"] == "determined", seconds])


def main() -> None:
    with ProcessPoolExecutor(thread_count(None), multiprocessing.get_context("spawn")) as pool:
        value, low, high, determined, seconds = np.stack(list(pool.map(trial, range(TRIALS))), axis=1)
    covered = ((low <= TRUTH) & (high >= TRUTH)).mean(axis=0)
    print(f"{TRIALS} trials of Table 1, {len(downsweep())} beats each")
    print(f"{'':12}{'covered':>9}{'determined':>12}{'median/truth':>14}")
    for name, share, known, ratio in zip(
        PAPER.usual, covered, determined.mean(axis=0), np.median(value, axis=0) / TRUTH, strict=True
    ):
        print(f"{name:12}{share:9.1%}{known:12.1%}{ratio:14.3f}")
    print(f"CPU time of a fit: median {np.median(seconds):.1f} s, at most {seconds.max():.1f} s")
    if not ((covered >= TARGET[0]) & (covered <= TARGET[1])).all():
        raise SystemExit(f"coverage is outside {TARGET[0]:.0%} to {TARGET[1]:.0%}")


if __name__ == "__main__":
    main()
