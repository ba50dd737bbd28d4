"""NumbaLSODA, with the whole loop compiled, restarted at the pulse's edges.

It has no events. So that it pays next to nothing for the APD, it is told where the right crossings are, and
gives v only around them.
"""

import numba
import numpy as np
from numbalsoda import lsoda, lsoda_sig

from benchmarks.peers.equations import STIMULUS, constants, rates
from benchmarks.problems import Problem, Run

_rates = numba.njit(rates, fastmath=True)
_AROUND = np.linspace(-1, 1, 13)
_REACH = 2e-3  # ms


@numba.cfunc(lsoda_sig, fastmath=True)
def _right_side(_t, y, dy, p):
    dy[0], dy[1], dy[2] = _rates(y[0], y[1], y[2], p)


def prepare(problems: list[Problem], tolerance: float, beats: int) -> Run:
    jobs = []
    for cell, bcl, state, onset, apd in problems:
        pulse = np.r_[0, onset + min(_REACH, onset / 2) * _AROUND, cell.t_stim]
        rest = np.r_[cell.t_stim, onset + apd + _REACH * _AROUND, bcl]
        jobs.append((np.array(state), constants(cell), cell.v_stim / cell.t_stim, cell.v_crit, pulse, rest))
    return lambda: np.array([_pace(_right_side.address, *job, tolerance, beats) for job in jobs])


@numba.njit(nogil=True)
def _pace(right_side, y, p, stimulus, v_crit, pulse, rest, tolerance, beats):
    apds = np.full(beats, np.nan)
    for n in range(beats):
        p[STIMULUS] = stimulus
        up, _ = lsoda(right_side, y, pulse, p, tolerance, tolerance / 100, 100_000)
        p[STIMULUS] = 0.0
        down, succeeded = lsoda(right_side, up[-1].copy(), rest, p, tolerance, tolerance / 100, 100_000)
        if not succeeded:
            break
        y = down[-1].copy()
        onset = _crossing(pulse[1:-1], up[1:-1, 0] - v_crit)
        apds[n] = _crossing(rest[1:-1], v_crit - down[1:-1, 0]) - onset
    return apds


@numba.njit
def _crossing(times, rising):
    return np.interp(0.0, rising, times) if rising[0] < 0 < rising[-1] else np.nan
