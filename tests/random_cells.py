"""Seeded cells over wide ranges."""

import numpy as np

from asymptotics.models.registry import make_model
from asymptotics.models.setup import Setup
from asymptotics.theory.conversion import maps_of
from ionic.cell.parameters import Cell
from ionic.core.parameters import make_records
from ionic.core.population import Population

# Every model alternates over some 45 ms of BCL here, near 1100 ms.
ALTERNATING = Setup({"tau_fclose": 200, "tau_open": 50})


def random_cell(random, **changes):
    """A cell that beats, and is mild enough for SciPy."""

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    tau_out, tau_pump, kappa = between(0.03, 6), between(3e3, 1e5), random.uniform(0.3, 1)
    return Cell(
        tau_in=tau_out * kappa * between(0.08, 0.5) / 4,
        tau_out=tau_out,
        tau_fclose=between(15, 200),
        tau_sclose=between(100, 500),
        tau_open=between(100, 300),
        tau_pump=tau_pump,
        epsilon=between(10, 1500) / tau_pump,
        beta=between(0.3, 10),
        kappa=kappa,
        v_sldn=random.uniform(0.65, 0.95),
        v_crit=random.uniform(0.04, 0.15),
        shape=("parabola", "tent")[random.integers(2)],
        v_stim=random.uniform(0.2, 0.5),
        t_stim=tau_out * between(0.05, 0.5),
    ).replace(**changes)


def random_population(name, size, seed, tolerance=1e-3):
    """`size` members of the model `name`, and a BCL for each."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    tau_out, tau_pump, kappa = between(0.003, 6), between(1e3, 1e5), random.uniform(0.2, 1, size)
    columns = {
        "tau_in": tau_out * kappa * between(0.03, 0.9) / 4,
        "tau_out": tau_out,
        "tau_fclose": between(10, 300),
        "tau_sclose": between(50, 1000),
        "tau_open": between(20, 600),
        "tau_pump": tau_pump,
        "epsilon": np.where(random.random(size) < 0.1, 0, between(10, 3000) / tau_pump),
        "beta": np.where(random.random(size) < 0.1, np.inf, between(0.1, 10)),
        "kappa": kappa,
        "v_sldn": random.uniform(0.6, 0.97, size),
        "v_crit": random.uniform(0.03, 0.3, size),
        "shape": random.integers(0, 2, size),
        "v_stim": random.uniform(0.1, 0.6, size),
        "t_stim": tau_out * between(0.03, 0.6),
        "pump_power": random.choice([1, 1, 1, 0.5, 2], size),
    }
    cells = make_records(Cell, columns)
    records = maps_of(cells)[0] if name == "paper" else cells
    return Population(make_model(name, Setup(), tolerance), records), between(80, 3000)


def paced(population, bcl, stimuli, states=None):
    """Plain pacing, of each member at its own `bcl` or at one for all."""
    return population.run(np.repeat(np.reshape(bcl, (-1, 1)), stimuli, axis=1), states)


def wild_population(size, seed, tolerance=1e-3):
    """`size` ODEs from far outside physiology: many cannot fire, fire twice, or hover at a threshold."""
    random = np.random.default_rng(seed)

    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high), size))

    tau_out, kappa = between(0.003, 30), random.uniform(0.05, 1, size)
    columns = {
        "tau_in": tau_out * kappa * between(0.003, 1.5) / 4,
        "tau_out": tau_out,
        "tau_fclose": between(1, 3000),
        "tau_sclose": between(10, 3000),
        "tau_open": between(10, 3000),
        "tau_pump": between(100, 1e6),
        "epsilon": between(1e-4, 1),
        "beta": between(0.02, 50),
        "kappa": kappa,
        "v_sldn": random.uniform(0.51, 0.995, size),
        "v_crit": between(0.005, 0.49),
        "shape": random.integers(0, 2, size),
        "v_stim": between(0.05, 2),
        "t_stim": tau_out * between(0.01, 3),
        "pump_power": random.choice([1, 1, 1, 0.5, 2], size),
    }
    return Population(make_model("ode", Setup(), tolerance), make_records(Cell, columns))
