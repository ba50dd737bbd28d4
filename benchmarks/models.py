"""Models from files against Myokit's CVODES, on one core, each side at its loosest tolerance for 0.01 ms."""

import os
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import myokit
import numpy as np
import tomli_w
from myokit.lib import guess

from asymptotics import SweepSpec, make_model, sweep
from benchmarks.startup import measure
from benchmarks.timing import cpu_seconds, side_by_side
from ionic import Schedule, pace_many
from ionic.core.population import Population
from ionic.periodic.orbits import find_orbits

ACCURACY, THRESHOLD = 0.01, -70
BCLS, BEATS = np.linspace(600, 1300, 128), 50
MYOKIT_BCLS = slice(None, None, 40)  # it paces only these, which can only loosen its tolerance
CURVE = np.linspace(450, 2000, 20)
# The files of myokit/models, in the folder that RESTITUTION_MODELS names.
FILES = ("beeler-1977.mmt", "tentusscher-2006.mmt", "courtemanche-1998.mmt", "ohara-2011.mmt")
OURS, THEIRS = np.geomspace(1, 1e-4, 13), np.geomspace(1e-3, 1e-8, 11)


class Peer:
    def __init__(self, path: Path) -> None:
        model, protocol, _ = myokit.load(str(path))
        self.simulation, self.pulse = myokit.Simulation(model), protocol.head().duration()
        self.voltage = guess.membrane_potential(model).qname()

    def apds(self, bcl: float, beats: int, tolerance: float) -> np.ndarray:
        self.simulation.reset()
        self.simulation.set_tolerance(tolerance / 100, tolerance)
        self.simulation.set_protocol(myokit.pacing.blocktrain(bcl, self.pulse))
        _, found = self.simulation.run(
            bcl * beats, myokit.LOG_NONE, apd_variable=self.voltage, apd_threshold=THRESHOLD
        )
        return np.resize(found["duration"], beats)


def loosest(tolerances, apds, exact, accuracy=ACCURACY):
    return next(own for own in tolerances if np.abs(apds(own) - exact).max() < accuracy)


def paced(path: Path, peer: Peer) -> float:
    """Print the cost of a beat, and return Myokit's."""
    model, schedules = make_model(path, threshold=THRESHOLD), [Schedule.periodic(bcl, BEATS) for bcl in BCLS]
    exact = pace_many([model.solved_to(1e-5)] * len(BCLS), schedules).apd

    def swept(tolerance):
        spec = SweepSpec(models=[model.solved_to(tolerance)], axes={"bcl": BCLS}, beats=BEATS)
        return sweep(spec, threads=1, progress=False).array(model.name, "apd")

    def alone(tolerance):
        return np.array([model.solved_to(tolerance).pace(own).apd for own in schedules[MYOKIT_BCLS]])

    def theirs(tolerance):
        return np.array([peer.apds(bcl, BEATS, tolerance) for bcl in BCLS[MYOKIT_BCLS]])

    tolerance, few = loosest(OURS, swept, exact), exact[MYOKIT_BCLS]
    works = {swept: tolerance, alone: tolerance, theirs: loosest(THEIRS, theirs, few)}
    seconds = side_by_side({work: partial(work, own) for work, own in works.items()}, 2, time.process_time)
    many, one, peers = np.array(list(seconds.values())) / [exact.size, few.size, few.size]
    costs = "".join(f"{1e3 * cost:10.3f}" for cost in (peers, many, one))
    print(f"  {path.stem:20}{costs}{peers / many:10.0f}{peers / one:10.0f}", flush=True)
    return peers


def steady_curve(path: Path, peer_beat: float) -> None:
    """Myokit's cost is that of a beat times the beats that pacing needs, which our solver counts."""
    members = Population(make_model(path, threshold=THRESHOLD)).copies(len(CURVE))
    ours, apd = cpu_seconds(find_orbits, members, CURVE, repeats=2), find_orbits(members, CURVE).apd
    rows = np.linspace(0, len(CURVE) - 1, 4).astype(int)
    errors = np.abs(members.take(rows).run(CURVE[rows, None].repeat(2500, axis=1)).apd - apd[rows, None])
    needed = np.interp(CURVE, CURVE[rows], [np.flatnonzero(own > ACCURACY)[-1] + 2 for own in errors]).sum()
    print(
        f"  {path.stem:20}{ours:.2f} s against {needed:,.0f} beats: {needed * peer_beat / ours:.0f} times. "
        f"2,500 beats end within {errors[:, -1].max():.4f} ms.",
        flush=True,
    )


def main() -> None:
    paths = [Path(os.environ.get("RESTITUTION_MODELS", "."), name) for name in FILES]
    if missing := [path for path in paths if not path.is_file()]:
        sys.exit(f"{missing[0]} is missing; let RESTITUTION_MODELS name a folder with {', '.join(FILES)}")
    print(f"  {'':20}{'ms a beat: Myokit':>10}      many       one   ratios: many, one")
    beats = [paced(path, Peer(path)) for path in paths]
    print(f"\nA steady curve of {len(CURVE)} BCLs:")
    for n in (1, 3):
        steady_curve(paths[n], beats[n])
    print("\npace, in a new process:")
    with tempfile.TemporaryDirectory() as cache:
        for model in (paths[0], paths[3], paths[3], "ode", "ode"):  # the first also compiles the driver
            arguments = ["-m", "asymptotics", "pace", "--model", str(model)]
            print(f"  {Path(model).stem:20}{measure(arguments, cache)}")
        print("\nA sweep of three beats a point, in a new process:")
        spec, out = Path(cache, "spec.toml"), str(Path(cache, "out.h5"))
        for points in (100, 10_000, 50_000):  # the first compiles
            axis = {"bcl": {"from": 600, "to": 1300, "count": points}}
            spec.write_text(tomli_w.dumps({"models": [str(paths[0].resolve())], "beats": 3, "axes": axis}))
            arguments = ["-m", "asymptotics", "sweep", str(spec), "--out", out, "--overwrite"]
            print(f"  {points:<20,}{measure(arguments, cache)}")
