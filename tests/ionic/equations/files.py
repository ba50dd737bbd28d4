"""Small models to read, and Myokit's answer for any."""

from pathlib import Path

import myokit
import numpy as np

import ionic.equations

BUILT_IN = Path(ionic.equations.__file__).parent / "built_in"

# A two-current cell. Each beat moves ions from a store into the cell, where a buffer binds some. They
# shorten the beat. Their total is conserved unless some leak in.
PUMPED = """
[[model]]
cell.V = -80
cell.h = 1
cell.inside = 0.1
cell.store = 3

[cell]
time = 0 bind time
    in [ms]
pace = 0 bind pace
leak = 0
tau_close = 150
u = (V + 80) / 100
dot(V) = 100 * (h * u^2 * (1 - u) / 0.3 - u / 6 * (1 + inside) + 0.3 * pace)
    in [mV]
    label membrane_potential
dot(h) = if(V < -67, (1 - h) / 120, -h / tau_close)
flux = (u * store / 8 - inside / 4) / 1000
dot(inside) = (flux + leak * pace) / (1 + 3 / (0.3 + inside)^2)
dot(store) = -flux

[[protocol]]
1 0 1 1000 0
"""


def written(folder, text, name="cell.mmt"):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def myokit_apds(simulation, voltage, threshold, schedule, pulse):
    protocol = myokit.Protocol()
    for time in schedule.times:
        protocol.schedule(1, time, pulse)
    simulation.reset()
    simulation.set_protocol(protocol)
    simulation.set_tolerance(1e-12, 1e-10)
    _, beats = simulation.run(
        schedule.duration, log=myokit.LOG_NONE, apd_variable=voltage, apd_threshold=threshold
    )
    return np.array(beats["duration"])
