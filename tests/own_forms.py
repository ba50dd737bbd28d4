"""Cells with their own forms, and their ODEs solved by SciPy from Python's own reading of the text."""

import math

import numpy as np
from scipy.integrate import solve_ivp

from asymptotics import Setup

FORMS = {
    "smooth": {
        "phi_ci": "v**2*(1 - v)",
        "phi_cd": "4*v**3*(1 - v)**2",
        "T_close": "50 + 300/(1 + exp((v - 0.9)/0.02))",
    },
    # The corner is where two curves cross, so the solver has to find it.
    "corner": {
        "phi_ci": "v*min(0.4*v, k*(1 - v**2))",
        "phi_cd": "v**3*(1 - v)",
        "T_close": "100 + 200*abs(1 - v)",
        "k": 0.375,
    },
    "moving fold": {
        "phi_ci": "v**2*max(1 - v, 0)**1.5",
        "phi_cd": "5*v**n*(1 - v)",
        "T_close": "200",
        "n": 6,
    },
    "leak at rest": {
        "phi_ci": "0.3*(1 - v)/(1 + exp(-(v - 0.3)/0.04))",
        "phi_cd": "0.3*(1 - v)*(1 + tanh((v - 0.6)/0.1))",
        "T_close": "tau_sclose/2 - 150*sqrt(0.01 + v**2)*log(1 + v)",
    },
    "two plateaus": {
        "phi_ci": "v**2*(1 - v)",
        "phi_cd": "0.12*v*exp(-((v - 0.85)/0.04)**2)",
        "T_close": "300 - 150*v",
    },
}
# The usual forms, as docs/model.md prints them.
_S = {"parabola": "(4*{v}*(1 - {v}))", "tent": "(2*min({v}, 1 - {v}))"}


def typed_in(shape):
    s, s0, above = (_S[shape].format(v=own) for own in ("v", "v_sldn", "max(v, v_sldn)"))
    w = f"max({s} - {s0}, 0)/(1 - {s0})"
    return {
        "phi_ci": f"v*(kappa*min({s}/{s0}, 1) + (1 - kappa)*{w})/4",
        "phi_cd": f"v*{w}/(4*beta)",
        "T_close": f"1/(1/tau_fclose - (1/tau_fclose - 1/tau_sclose)*{above}/{s0})",
    }


def cell_of(name, **values):
    return Setup({"forms": FORMS[name], **values}).cell()


def scipy_apds(cell, intervals, state=(0, 1, 0)):
    """The APDs of the whole beats. It restarts at v_crit and the charge's window, and steps over kinks."""
    names = {name.removeprefix("forms."): value for name, value in cell.as_dict().items()}
    names |= {name: getattr(math, name) for name in ("exp", "log", "sqrt", "tanh")}
    forms = eval("lambda v: ({phi_ci}, {phi_cd}, {T_close})".format(**cell.forms.given), names)
    p, edges = cell.usual, [-1, cell.v_crit, 0.3, 0.5, 9]

    def rates(_, y, stimulus, region):
        (v, h, c), (phi_ci, phi_cd, t_close) = y.tolist(), forms(max(y[0], 0.0))
        dv = h * (phi_ci + math.exp(-c) * phi_cd) / p.tau_in - v / p.tau_out + stimulus
        influx = p.epsilon * max(dv, 0) / 0.2 if region == 2 else 0
        return (
            dv,
            -h / t_close if region else (1 - h) / p.tau_open,
            influx - max(c, 0) ** p.pump_power / p.tau_pump,
        )

    def passing(side):
        def event(_, y, stimulus, region):
            return y[0] - edges[region + (side > 0)] - side * 1e-12

        event.terminal, event.direction = True, side
        return event

    y, region, now, onset, excited, apds = np.array(state, float), 0, 0.0, 0.0, False, []
    for interval in intervals:
        for left, stimulus in ((p.t_stim, p.v_stim / p.t_stim), (interval - p.t_stim, 0)):
            while left > 0:
                found = solve_ivp(
                    rates, (0, left), y, "LSODA", rtol=1e-11, atol=1e-13,
                    events=[passing(-1), passing(1)], args=(stimulus, region),
                )  # fmt: skip
                assert found.success, found.message
                y, now, left = found.y[:, -1], now + found.t[-1], left - found.t[-1]
                fell, rose = map(len, found.t_events)
                region += rose - fell
                excited |= region == 3
                if rose and region == 1:
                    onset, excited = now, False
                if fell and region == 0 and excited:
                    apds.append(now - onset)
    return np.array(apds)
