"""What can be said of a sweep's points before any is computed."""

import logging
from collections import Counter

import numpy as np

from asymptotics.jobs.sweep.points import SAMPLE, parameters_among
from asymptotics.jobs.sweep.spec import Plan
from asymptotics.models.sources import share_out

log = logging.getLogger(__name__)
_MOST_POINTS = 4096


def warn_of_firing_faults(plan: Plan) -> None:
    """Say what share of the cells can hardly fire, and why. A large sweep is judged on a seeded sample."""
    size = min(plan.size, _MOST_POINTS)
    if size == plan.size:
        places = list(np.unravel_index(np.arange(size), plan.shape))
    else:
        places = list(np.random.default_rng(0).integers(0, plan.shape, (size, len(plan.shape))).T)
    swept = {name: axis[at] for (name, axis), at in zip(plan.axes.items(), places, strict=True)}
    swept |= {name: values[swept[SAMPLE]] for name, values in plan.samples.items()}
    sources, counts = plan.method.sources, Counter[str]()
    for source, share in zip(
        sources, share_out(parameters_among({**plan.fixed, **swept}), sources), strict=True
    ):
        with np.errstate(all="ignore"):
            records, invalid = source.members(share, size)
        counts |= Counter(filter(None, source.make({}).firing_faults(records[invalid == ""])))
    for fault, count in counts.items():
        where = (
            f"{count:,} of {size:,}" if size == plan.size else f"about {max(100 * count // size, 1)} % of the"
        )
        log.warning("At %s points the cell cannot fire, or only after a long rest: %s.", where, fault)
