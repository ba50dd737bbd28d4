"""Simulated data for fits."""

import dataclasses

import numpy as np

from ionic import Schedule, Table
from mapping import TABLE_1

BCLS = (1000, 900, 800, 700, 600, 500, 450, 400)


def downsweep(bcls=BCLS, duration=60_000, perturbation=50):
    """The intervals of a perturbed downsweep."""
    probes = (perturbation, *[0] * 5, -perturbation, *[0] * 5)
    return Schedule([bcl + shift for bcl in bcls for shift in (*[0] * (duration // bcl), *probes)])


def noisy(beats, seed, sigma=2.0):
    """Errors in the time at which each beat ends, which its APD and the next DI share."""
    error = np.random.default_rng(seed).normal(0, sigma, len(beats))
    return dataclasses.replace(beats, apd=beats.apd + error, di=beats.di - np.r_[0, error[:-1]], states={})


def points(model=TABLE_1, bcls=range(400, 1001, 50), s1s=(1000, 700, 500), shifts=(-50, -20, 50, 200, 600)):
    """Dynamic and S1-S2 points, by pacing from the steady state."""
    rows = [("dynamic", bcl, model.orbit(bcl).di, model.orbit(bcl).apd) for bcl in bcls]
    for s1 in s1s:
        for shift in shifts:
            beats = model.pace(Schedule([s1 + shift, 5000]), model.orbit(s1).state)
            rows.append(("s1s2", s1, beats.di[1], beats.apd[1]))
    return Table.from_rows(dict(zip(("protocol", "bcl", "di", "apd"), row, strict=True)) for row in rows)
