"""What a full restitution portrait costs once compiled, against pacing its beats in one run."""

import numpy as np

from asymptotics import default_cell, portrait
from benchmarks.timing import cpu_seconds
from ionic import ODE, Schedule
from mapping import TABLE_1, Downsweep

REPEATS = 5


def main() -> None:
    for model in ODE(default_cell()), TABLE_1:
        for protocol in Downsweep(), Downsweep(steady_state=True):
            result = portrait(model, protocol)
            schedule = Schedule(np.diff(result[model.name]["stimulus"]))
            whole = cpu_seconds(portrait, model, protocol, repeats=REPEATS)
            pacing = cpu_seconds(model.pace, schedule, repeats=REPEATS)
            print(
                f"{model.name:5} {result['portrait']['steady'][0]}: {result['portrait'].rows} BCLs, "
                f"{len(schedule):,} beats, {whole:.3f} s, {whole / pacing:.1f} times the pacing alone"
            )


if __name__ == "__main__":
    main()
