"""What the paper leaves for later: nonlinear pumping, alternans, and the lower bound on the DI."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.optimize.elementwise import find_root

from asymptotics.models.together import start_state
from ionic.base.arrays import Floats
from ionic.core.schedule import MAX_INTERVAL
from ionic.core.table import Table, stacked
from ionic.models.model import Model
from ionic.periodic.orbits import find_orbits
from mapping.protocols.premature import refractory_limit
from mapping.protocols.slopes import copies, respond_to_s2, steady_slopes

_ONSET_RESOLUTION = 1e-4  # ms


def time_constants(models: Sequence[Model], bcl: Floats) -> Table:
    """The slow time constant of each model's 1:1 orbit, beside the estimate tau_pump/(p c^(p - 1))."""
    parts = []
    for model in models:
        orbits, _, _, tau = steady_slopes(model, bcl)
        power, tau_pump, epsilon = (model.as_dict()[name] for name in ("pump_power", "tau_pump", "epsilon"))
        c = (epsilon * tau_pump / bcl) ** (1 / power)  # at which the pump removes what the beats bring in
        columns = {"model": np.full(len(bcl), model.name), "pump_power": np.full(len(bcl), power), "bcl": bcl}
        columns |= {
            "tau": tau,
            "tau_estimate": tau_pump / (power * c ** (power - 1)),
            "stable": orbits.stable,
        }
        parts.append(Table(columns))
    return stacked(parts)


def multipliers(models: Sequence[Model], bcl: Floats) -> Table:
    """The lowest multiplier of each model's 1:1 orbit, which the paper takes to be -S12."""
    parts = []
    for model in models:
        orbits, _, s12, _ = steady_slopes(model, bcl)
        lowest = orbits.multipliers.real.min(axis=1)
        parts.append(
            Table({"model": np.full(len(bcl), model.name), "bcl": bcl, "multiplier": lowest, "s12": s12})
        )
    return stacked(parts)


def onsets(models: Sequence[Model], scan: Table) -> Table:
    """The rows of `multipliers` at which that passes -1, refined from a `scan` over falling BCLs."""
    return stacked([_onset(model, scan.select(scan["model"] == model.name)) for model in models])


def _onset(model: Model, scan: Table) -> Table:
    def margin(bcl: Floats) -> Floats:
        return find_orbits(copies(model, len(bcl)), bcl).multipliers.real.min(axis=1) + 1

    past = int((scan["multiplier"] < -1).argmax())  # if that is 0, the step has no root and gives NaN
    step = scan["bcl"][[past]], scan["bcl"][[max(past - 1, 0)]]
    return multipliers([model], find_root(margin, step, tolerances={"xatol": _ONSET_RESOLUTION}).x)


def di_bounds(models: Mapping[str, Model], c: Floats, tau_open: float) -> Table:
    """The shortest DI that captures, after one beat from a recovered cell with the concentration `c`.

    The column `c` is the concentration at the stimulus that ends that DI.
    """
    parts = []
    for name, model in models.items():
        members = copies(model, len(c))
        states = np.array([start_state(model, (0.0, 1.0, own)) for own in c.tolist()])
        recovered = np.minimum(members.run([MAX_INTERVAL], states).apd[:, 0] + 20 * tau_open, MAX_INTERVAL)
        di, _, reached = respond_to_s2(members, states, refractory_limit(members, states, recovered))
        columns = {
            "model": np.full(len(c), name),
            "c": reached[:, model.state_names.index("c")],
            "di_min": di,
        }
        parts.append(Table(columns))
    return stacked(parts)
