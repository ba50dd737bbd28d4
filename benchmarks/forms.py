"""The paper's claim that the forms hardly matter, and the maps that are derived for any forms."""

import time

import numpy as np

from asymptotics import CorrectedMap, LimitMap, Setup
from asymptotics.theory.general.ends import end_of_plateau
from asymptotics.theory.general.likeness import likeness
from ionic import ODE
from ionic.core.population import Population
from ionic.periodic.orbits import find_orbits
from tests.own_forms import typed_in

CUBIC = "v**2*(1 - v)"
FORMS = {
    "usual": typed_in("parabola"),
    "smooth": {
        "phi_ci": CUBIC,
        "phi_cd": "4*v**3*(1 - v)**2",
        "T_close": "50 + 300/(1 + exp((v - 0.9)/0.02))",
    },
    "one closing time": {"phi_ci": CUBIC, "phi_cd": f"2*{CUBIC}", "T_close": "200"},
    "graded closing": {"phi_ci": CUBIC, "phi_cd": f"2*{CUBIC}", "T_close": "700 - 650*v"},
    "slow at the top": {"phi_ci": CUBIC, "phi_cd": "4*v**3*(1 - v)**2", "T_close": "40 + 300*v**4"},
    "moving fold": {"phi_ci": CUBIC, "phi_cd": "8*v**7*(1 - v)", "T_close": "500 - 400*v"},
    "sigmoid": {
        "phi_ci": "0.3*(1 - v)/(1 + exp((0.3 - v)/0.04))",
        "phi_cd": "0.4*(1 - v)*(1 + tanh((v - 0.6)/0.1))",
        "T_close": "60 + 200*(1 - tanh((v - 0.85)/0.05))",
    },
    "corner": {"phi_ci": "v*min(0.6*v, 0.9*(1 - v))", "phi_cd": "2*v**3*(1 - v)", "T_close": "600 - 500*v"},
    "two plateaus": {"phi_ci": CUBIC, "phi_cd": "0.3*v*exp(-((v - 0.85)/0.05)**2)", "T_close": "500 - 350*v"},
}
SHORTEST, LONGEST = 400, 2000
BCLS = np.geomspace(SHORTEST, LONGEST, 9)


def steady(model) -> np.ndarray:
    orbits = find_orbits(Population(model).copies(len(BCLS)), BCLS)
    return np.where(orbits.stable, orbits.apd, np.nan)


def microseconds(model, members: int) -> float:
    population, intervals = Population(model).copies(members), np.full(3200 // members, 1000.0)
    population.run(intervals[:1])
    start = time.process_time()
    population.run(intervals)
    return (time.process_time() - start) / 3200 * 1e6


def row(*cells) -> None:
    print(
        "| " + " | ".join(own if isinstance(own, str) else f"{own:.2g}" for own in cells) + " |", flush=True
    )


def main() -> None:
    cells = {name: Setup({"forms": forms}).cell() for name, forms in FORMS.items()}
    print("The paper's map, fitted to the limit map (ms)\n")
    row(
        "forms",
        "APD",
        "from least c to most",
        "fit, RMS",
        "fit, worst",
        "not additive",
        "of the forms",
    )
    for name, cell in cells.items():
        found = likeness(cell, SHORTEST, LONGEST)
        own = found.summary()
        share = f"{own['additive_worst']:.2f} ({100 * own['additive_worst'] / own['memory']:.1f} %)"
        errors = own["paper_rms"], own["paper_worst"]
        apds = f"{found.apd.min():.0f} to {found.apd.max():.0f}"
        row(
            name,
            apds,
            f"{(found.apd[:, -1] - found.apd[:, 0]).mean():+.0f}",
            *(f"{error:.2f}" for error in errors),
            share,
            f"{own['of_the_forms']:.2f}",
        )

    print("\nThe largest error of the stable steady beats (ms), and the ODE's time over each map's\n")
    row("forms", "end", "limit", "limit, delta = 1e-5", "corrected", "ODE/limit", "ODE/corrected")
    for name, cell in cells.items():
        ode, limit, corrected = ODE(cell), LimitMap(cell), CorrectedMap(cell)
        pairs = (ode, limit), (ODE(cell.scaled(1e-5)), limit), (ode, corrected)
        errors = [np.nanmax(np.abs(steady(truth) - steady(model))) for truth, model in pairs]
        ends = [end_of_plateau(cell, 1.0, c) for c in (0.0, 2.0)]
        place = " to ".join(dict.fromkeys(f"{end.v:.2f}" for end in ends))
        ratios = [microseconds(ode, 16) / microseconds(model, 16) for model in (limit, corrected)]
        row(name, f"{ends[0].kind} at {place}", *errors, *ratios)
