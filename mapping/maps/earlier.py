"""The earlier maps by name, and the parameters with which each stands beside a given paper map."""

from typing import Any

import numpy as np

from ionic.base.arrays import Real, Records
from ionic.core.pump import balanced_c
from mapping.maps.memory import ChialvoMap, FoxMap
from mapping.maps.memoryless import ExponentialMap, HyperbolicMap, MitchellSchaefferMap
from mapping.maps.paper import Phi

EARLIER_MAPS: dict[str, Any] = {
    kind.name: kind for kind in (ExponentialMap, MitchellSchaefferMap, HyperbolicMap, ChialvoMap, FoxMap)
}
_MATCHED_BCL = 1000.0


def matched_parameters(name: str, paper: Records) -> dict[str, Real]:
    """Parameters that give the earlier map `name` the time constants and the height of each `paper` map.

    Fox's map has published values, and takes none.
    """
    # The APD after a long rest, with the memory that pacing at _MATCHED_BCL builds up.
    c = balanced_c(paper, np.array([_MATCHED_BCL]))
    height = paper.a_max + Phi(paper, c)
    with np.errstate(divide="ignore"):
        bcl_half = _MATCHED_BCL * (paper.a_max / np.maximum(height, 0) - 1)
    k2 = paper.alpha * paper.tau_fclose  # from ln(1 - x) = -x in G
    matched: dict[str, dict[str, Real]] = {
        "exponential": {"k1": height, "k2": k2, "tau": paper.tau_open},
        "mitchell-schaeffer": {
            "tau_close": paper.tau_sclose,
            "tau_open": paper.tau_open,
            "h_min": np.exp(-paper.a_max / paper.tau_sclose),
        },
        "hyperbolic": {"a_max": paper.a_max, "bcl_half": bcl_half},
        # A slow M settles at A/B, which puts the steady beats on the hyperbola with bcl_half = alpha k1.
        "chialvo": {
            "k1": paper.a_max,
            "k2": k2,
            "tau_di": paper.tau_open,
            "tau": paper.tau_pump,
            "alpha": np.minimum(bcl_half / paper.a_max, 1.0),
        },
    }
    return matched.get(name, {})
