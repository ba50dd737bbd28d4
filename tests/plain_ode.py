"""The ODEs as docs/model.md prints them, solved by SciPy. It shares no code with the product's solver."""

import math

import numpy as np
from scipy.integrate import solve_ivp


def rates(cell, v, h, c, stimulus, side):
    """`side` is a voltage between the same two kinks as v: it picks the formula."""

    def s(x, side):
        return 4 * x * (1 - x) if cell.shape == "parabola" else 2 * x if side < 0.5 else 2 * (1 - x)

    s0 = s(cell.v_sldn, 1)
    u, w = (1, (s(v, side) - s0) / (1 - s0)) if s(side, side) > s0 else (s(v, side) / s0, 0)
    psi = (cell.kappa * u + (1 - cell.kappa + math.exp(-c) / cell.beta) * w) / 4
    dv = h * v * psi / cell.tau_in - v / cell.tau_out + stimulus
    closing = 1 / cell.tau_sclose
    if side > cell.v_sldn:
        closing = 1 / cell.tau_fclose - (1 / cell.tau_fclose - 1 / cell.tau_sclose) * u
    dh = (1 - h) / cell.tau_open if side < cell.v_crit else -h * closing
    influx = cell.epsilon * max(dv, 0) / 0.2 if 0.3 < side < 0.5 else 0
    return dv, dh, influx - max(c, 0) ** cell.pump_power / cell.tau_pump


def segments(cell, intervals, state, rtol=1e-11, method="LSODA"):
    """Yield (start time, solution, the kink that ended it or None, whether v rose), restarting at each."""
    kinks = sorted({round(v, 12) for v in (1 - cell.v_sldn, cell.v_crit, 0.3, 0.5, cell.v_sldn)})
    edges = [-1, *kinks, 1e6]
    region, y, now = int(np.searchsorted(kinks, state[0])), np.array(state, float), 0.0
    for interval in intervals:
        for left, stimulus in ((cell.t_stim, cell.v_stim / cell.t_stim), (interval - cell.t_stim, 0)):
            while left > 0:
                low, high = edges[region : region + 2]
                side = (max(low, 0) + min(high, 1)) / 2
                solution = solve_ivp(
                    lambda _, y, stimulus=stimulus, side=side: rates(cell, *y, stimulus, side),
                    (0, left), y, method, rtol=rtol, atol=rtol / 100, dense_output=True,
                    events=[_passing(low - 1e-12, -1), _passing(high + 1e-12, 1)],
                )  # fmt: skip
                assert solution.success, solution.message
                fell, rose = (len(times) for times in solution.t_events)
                yield now, solution, high if rose else low if fell else None, bool(rose)
                region += rose - fell
                y, now, left = solution.y[:, -1], now + solution.t[-1], left - solution.t[-1]


def beats(cell, intervals, state=(0, 1, 0), **options):
    """The onsets and the APDs of the whole beats, and the final state."""
    onsets, apds, onset, excited = [], [], None, False
    for start, solution, kink, rose in segments(cell, intervals, state, **options):
        time = start + solution.t[-1]
        excited |= kink == 0.5
        if kink == round(cell.v_crit, 12):
            if excited and not rose and onset is not None:
                onsets.append(onset)
                apds.append(time - onset)
            onset, excited = time, False
    return np.array(onsets), np.array(apds), solution.y[:, -1]


def _passing(level, direction):
    def event(_, y):
        return y[0] - level

    event.terminal, event.direction = True, direction
    return event
