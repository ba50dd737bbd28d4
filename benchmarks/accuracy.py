"""The solver's error over its tolerance, on random cells and schedules that it was not tuned on."""

import numpy as np

from ionic import ODE, Schedule, Status, pace_many
from tests import plain_ode
from tests.random_cells import random_cell

CELLS, STIMULI, AGAINST_SCIPY = 2000, 8, 3
QUANTILES = (0.5, 0.9, 0.99, 1.0)


def main() -> None:
    random = np.random.default_rng(2004)
    cells = [random_cell(random).scaled(10.0 ** -random.choice([0, 0, 1, 2])) for _ in range(CELLS)]
    schedules = [Schedule(random.uniform(100, 1500) * random.uniform(0.7, 1.3, STIMULI)) for _ in cells]
    exact = pace_many([ODE(cell, tolerance=1e-8) for cell in cells], schedules)
    rows = np.flatnonzero(np.array(exact.status) == Status.OK)
    cells, schedules, apd = [cells[n] for n in rows], [schedules[n] for n in rows], exact.apd[rows]

    gap = max(
        np.abs(plain_ode.beats(cell, schedule.intervals, method="Radau")[1] - own[~np.isnan(own)]).max(
            initial=0
        )
        for cell, schedule, own in zip(cells[:AGAINST_SCIPY], schedules, apd, strict=False)
    )
    print(
        f"The reference, our solver at 1e-8, is within {gap:.0e} ms of SciPy's Radau on {AGAINST_SCIPY} cells"
    )
    print(f"Each cell's worst error over the tolerance, for {len(cells)} cells: quantiles {QUANTILES}")
    for tolerance in (1e-2, 1e-3, 1e-5):
        models = [ODE(cell, tolerance=tolerance) for cell in cells]
        alone = np.array(
            [model.pace(schedule).apd for model, schedule in zip(models, schedules, strict=True)]
        )
        for name, found in (("pace", alone), ("pace_many", pace_many(models, schedules).apd)):
            errors = np.where(np.isnan(found) == np.isnan(apd), np.nan_to_num(np.abs(found - apd)), np.inf)
            quantiles = np.quantile(errors.max(axis=1) / tolerance, QUANTILES, method="higher")
            print(f"  {tolerance:.0e} {name:10}" + "".join(f"{value:9.2f}" for value in quantiles))


if __name__ == "__main__":
    main()
