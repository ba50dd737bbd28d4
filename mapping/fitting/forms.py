"""Each map as a formula for a beat, given its DI, its cycle length and the memory of the beats before."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ionic.base.arrays import Floats, Records
from mapping.fitting.recursions import EXPONENTIAL, LOGARITHM, SIGMOID, Curve
from mapping.maps.memory import ChialvoMap, FoxMap
from mapping.maps.memoryless import ExponentialMap, HyperbolicMap, MitchellSchaefferMap
from mapping.maps.paper import G, PaperMap, Phi

_APD, _RECOVERY, _SHARE = (30.0, 1000.0), (20.0, 1000.0), (0.03, 0.9)


class Form(NamedTuple):
    """What fitting needs to know of the map `kind`. All its parameters are taken to be positive."""

    kind: Any
    curve: Callable[[Records, Floats, Floats], Curve]  # for these parameters, cycle lengths and memories
    usual: Mapping[str, tuple[float, float]]  # the range in which the search for each parameter starts
    linear: tuple[str, ...]  # the APD is a sum of terms, each proportional to one of these
    fractions: tuple[str, ...] = ()  # these are at most 1
    # Over a cycle the memory decays with this time constant, and gains inflow(it, DI, the share kept).
    decay: str = ""
    inflow: Callable[[float, Floats, Floats], Floats] = lambda tau, di, kept: kept
    # dAPD/dln(parameter) and dAPD/dmemory at a DI and memory. Without them, differences serve.
    derivatives: Callable[[Records, Floats, Floats], dict[str, Any]] = lambda p, di, memory: {}


def _g_plus(p: Records, shift: Floats | float) -> Curve:
    return Curve(p.a_max + shift, p.tau_fclose, LOGARITHM, p.alpha, p.tau_open)


def _g_derivatives(p: Records, di: Floats, memory: Floats) -> dict[str, Any]:
    slope = PaperMap.G_slope(p, di)
    return {
        "a_max": p.a_max,
        "tau_fclose": G(p, di) - p.a_max,
        "alpha": -slope * p.tau_open,
        "tau_open": -slope * di,
    }


def _paper_derivatives(p: Records, di: Floats, memory: Floats) -> dict[str, Any]:
    c = p.epsilon * memory
    slope = PaperMap.Phi_slope(p, c)
    return _g_derivatives(p, di, memory) | {
        "tau_sclose": Phi(p, c),
        "beta": slope + p.tau_sclose / (1 + p.beta),
        "epsilon": slope * c,
        "memory": slope * p.epsilon,
    }


def _exponential(p: Records, cycle: Floats, memory: Floats) -> Curve:
    return Curve(p.k1, p.k2, EXPONENTIAL, 1.0, p.tau)


def _mitchell_schaeffer(p: Records, cycle: Floats, memory: Floats) -> Curve:
    return Curve(-p.tau_close * np.log(p.h_min), p.tau_close, LOGARITHM, 1 - p.h_min, p.tau_open)


def _hyperbolic(p: Records, cycle: Floats, memory: Floats) -> Curve:
    return Curve(p.a_max / (1 + p.bcl_half / cycle), 0.0, EXPONENTIAL, 1.0, 1.0)


def _chialvo(p: Records, cycle: Floats, memory: Floats) -> Curve:
    share = 1 - p.alpha * memory
    return Curve(share * p.k1, share * p.k2, EXPONENTIAL, 1.0, p.tau_di)


def _fox(p: Records, cycle: Floats, memory: Floats) -> Curve:
    share = 1 - p.alpha * memory
    return Curve(share * p.k1, share * p.k2, SIGMOID, np.exp(p.di_half / p.tau_di), p.tau_di)


def _during_the_beat(tau: float, di: Floats, kept: Floats) -> Floats:
    return np.exp(-di / tau) - kept


G_ALONE = Form(
    PaperMap,
    lambda p, cycle, memory: _g_plus(p, 0.0),
    {"a_max": _APD, "tau_fclose": (10.0, 300.0), "alpha": (0.1, 3.0), "tau_open": _RECOVERY},
    linear=("a_max", "tau_fclose"),
    derivatives=_g_derivatives,
)
PAPER = Form(
    PaperMap,
    lambda p, cycle, memory: _g_plus(p, Phi(p, p.epsilon * memory)),
    {
        **G_ALONE.usual,
        "tau_sclose": _APD,
        "beta": (0.05, 3.0),
        "epsilon": (0.003, 0.3),
        "tau_pump": (3e3, 1e5),
    },
    linear=(*G_ALONE.linear, "tau_sclose"),
    decay="tau_pump",
    derivatives=_paper_derivatives,
)
_SCALED = {"k1": _APD, "k2": _APD, "tau_di": _RECOVERY, "tau": (100.0, 1e5), "alpha": _SHARE}
_CHIALVO = Form(ChialvoMap, _chialvo, _SCALED, ("k1", "k2"), ("alpha",), "tau", _during_the_beat)
EARLIER = (
    Form(ExponentialMap, _exponential, {"k1": _APD, "k2": _APD, "tau": _RECOVERY}, linear=("k1", "k2")),
    Form(
        MitchellSchaefferMap,
        _mitchell_schaeffer,
        {"tau_close": _APD, "tau_open": _RECOVERY, "h_min": (1e-3, 0.9)},
        linear=("tau_close",),
        fractions=("h_min",),
    ),
    Form(HyperbolicMap, _hyperbolic, {"a_max": _APD, "bcl_half": _APD}, linear=("a_max",)),
    _CHIALVO,
    _CHIALVO._replace(kind=FoxMap, curve=_fox, usual=_SCALED | {"di_half": (10.0, 300.0)}),
)
