"""What a full restitution portrait costs once compiled, against pacing its beats in one run."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from asymptotics import default_cell, portrait
from ionic import ODE, Schedule
from mapping import TABLE_1, Downsweep

REPEATS = 5


def least_seconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def main() -> None:
    for model in ODE(default_cell()), TABLE_1:
        for protocol in Downsweep(), Downsweep(steady_state=True):
            result = portrait(model, protocol)
            schedule = Schedule(np.diff(result[model.name]["stimulus"]))
            whole = least_seconds(partial(portrait, model, protocol))
            pacing = least_seconds(partial(model.pace, schedule))
            print(
                f"{model.name:5} {result['portrait']['steady'][0]}: {result['portrait'].rows} BCLs, "
                f"{len(schedule):,} beats, {whole:.3f} s, {whole / pacing:.1f} times the pacing alone"
            )


if __name__ == "__main__":
    main()
