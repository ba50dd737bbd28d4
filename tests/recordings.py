"""Simulated recordings with the faults of real ones, and the beats that they truly have."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal


def _spiked(shoulder):
    ms, shares = np.r_[0:6:0.25, 6:13], np.linspace(0, 1, 30)[1:]
    spike = shoulder + (1 - shoulder) * np.exp(-ms / 2.5)
    tail = shoulder * (np.exp(-3 * shares) - np.exp(-3)) / (1 - np.exp(-3))
    return np.r_[0, 1 + ms, 13 + 0 * shares], np.r_[0, 0 * ms, shares], np.r_[0, spike, tail]


# An action potential's corners: (ms after its start, share of its length) and the voltage there.
SHAPES = {
    "plateau": ([0, 2, 2, 2, 2], [0, 0, 0.6, 0.9, 1], [0, 1, 0.8, 0.1, 0]),
    "triangle": ([0, 4, 4, 4], [0, 0, 0.6, 1], [0, 1, 0.15, 0]),
    "notch": ([0, 1, 16, 16, 16, 16, 16], [0, 0, 0, 0.15, 0.6, 0.9, 1], [0, 1, 0.55, 0.85, 0.7, 0.1, 0]),
    "optical": ([0, 8, 20, 28, 28, 28], [0, 0, 0, 0, 0.5, 1], [0, 0.1, 0.9, 1, 0.75, 0]),
    "mouse": ([0, 1, 6, 6, 6], [0, 0, 0, 0.25, 1], [0, 1, 0.5, 0.25, 0]),
    # A spike of the beat's own, which relaxes in 2.5 ms onto a low, slowly falling shoulder.
    "mouse spike": _spiked(0.3),
    "atrial spike": _spiked(0.5),
}
# Times, voltages, the definition, and the APD by hand.
PIECEWISE_LINEAR = [
    ([0, 10, 11, 211, 311, 400], [0, 0, 1, 1, 0, 0], {"threshold": 0.1}, 290.9),
    ([0, 10, 11, 211, 250], [0, 0, 1, 1, 0.61], {"threshold": 0.1}, np.nan),
    ([0, 1, 2, 20, 40, 200, 300], [0, 0, 1, 0.6, 0.9, 0.8, 0], {"threshold": 0.1}, 286.4),
    ([0, 1, 2, 4, 200, 300], [0, 0, 1.2, 1, 1, 0], {"threshold": 0.1}, 289 - 1 / 12),
    ([0, 1, 2, 4, 200, 300], [0, 0, 1.2, 1, 1, 0], {"percent": 90}, 286.9),
    ([0, 1, 2, 3, 4, 5, 6], [0, 0.5, 1, 1, 0.5, 0, 0], {"threshold": 0.5}, 3.0),
]


class Recording(NamedTuple):
    time: np.ndarray
    v: np.ndarray
    onset: np.ndarray
    apd: np.ndarray


def recording(
    seed=0, *, shape="plateau", bcl=1000.0, length=300.0, beats=12, dt=1.0, percent=90,
    noise=0.0, colour=0.0, hum=0.0, drift=0.0, bleach=0.0, artefact=0.0, pulse=2.0, latency=20.0,
    fade=0.0, bump=0.0,
):  # fmt: skip
    """Beats of height 1 and of varying `length`. `colour` is the noise's correlation time in ms.

    By `bleach` the beats shrink, and by `fade` the baseline rises in the first second. Midway between
    beats a stimulus that fails makes a passive `bump`.
    """
    rng = np.random.default_rng(seed)
    time = np.arange(0, bcl * (beats + 0.5), dt)
    starts = bcl * (np.arange(beats) + 0.4) + rng.uniform(0, 2, beats)
    fixed, share, heights = map(np.array, SHAPES[shape])
    corners = starts[:, None] + fixed + share * length * rng.uniform(0.9, 1.1, (beats, 1))
    v = np.interp(time, corners.ravel(), np.tile(heights, beats)) * (1 - bleach * time / time[-1])

    top, level = heights.argmax(), 1 - percent / 100
    last = np.flatnonzero(heights >= level)[-1]
    onset = np.array([np.interp(level, heights[: top + 1], row[: top + 1]) for row in corners])
    end = np.array([np.interp(level, heights[[last + 1, last]], row[[last + 1, last]]) for row in corners])

    for start in starts - latency if artefact else ():
        since = time - start
        near = (since >= 0) & (since < pulse + 20)
        v[near] += artefact * np.where(since[near] < pulse, 1, -0.5 * np.exp(pulse - since[near]))
    for start in starts[:-1] + 0.55 * bcl if bump else ():
        since = np.clip(time - start, 0, None)
        v += bump * np.minimum(since / 2, np.exp((2 - since) / 20))
    v += 20 * fade * -np.expm1(-time / 20_000)
    v += drift * np.sin(2 * np.pi * time / 20_000 + rng.uniform(0, 7)) + hum * np.sin(2 * np.pi * time / 20)
    return Recording(time, v + noise * coloured(rng, len(time), colour / dt), onset, end - onset)


def spontaneous(seed=0, *, cycle=600.0, beats=8, dt=1.0, percent=90, noise=0.0):
    """A sinus node's beats, from 0 to 1. They are timed from the steepest rise; the fall is steeper."""
    rng = np.random.default_rng(seed)
    time = np.arange(0, cycle * (beats + 0.3), dt)
    onset = cycle * (np.arange(-1, beats + 1) + 0.5) + rng.uniform(0, 20, beats + 2)
    corners = onset[:, None] + [-40, -10, 10, 40, 100, 150, 190]
    v = np.interp(time, corners.ravel(), np.tile([0.25, 0.45, 0.8, 1, 0.9, 0, 0], beats + 2))
    apd = np.full(beats, 150 - 50 * (1 - percent / 100) / 0.9)
    return Recording(time, v + noise * rng.normal(size=len(time)), onset[1:-1], apd)


def quiescent(seed=0, *, duration=7000.0, correlation=30.0):
    """No beats, but smooth noise with a standard deviation of 1 % of a beat."""
    rng, time = np.random.default_rng(seed), np.arange(duration)
    wander = ndimage.gaussian_filter1d(rng.normal(size=len(time)), correlation)
    return Recording(time, 0.01 * wander / wander.std() + rng.normal(0, 0.001, len(time)), *np.empty((2, 0)))


def coloured(rng, size, correlation):
    """Noise of unit variance whose correlation time is given in samples."""
    memory = np.exp(-1 / correlation) if correlation else 0.0
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=size))
