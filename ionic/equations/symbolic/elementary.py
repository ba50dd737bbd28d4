"""exp2 and log as formulas that run in lanes, where a call to the C library would take one at a time."""

import math
import struct
from collections.abc import Callable

import numpy as np

from ionic.base.arrays import Floats
from ionic.equations.symbolic.graph import Node

# Adding this rounds to a whole number, which then stands in the lowest bits, with the exponent's bias.
_ROUNDER = 1.5 * 2**52 + 1023
# A multiple of a clipped exponential is still finite, so that no derivative is 0 times infinity.
_LARGEST_EXPONENT = 800.0
_ONE, _ROOT_HALF, _WHOLE = (
    struct.unpack("q", struct.pack("d", x))[0] for x in (1.0, math.sqrt(0.5), 2.0**52)
)


def exp2(x: Node) -> Node:
    """2^x within 1e-10, and exactly 1 at 0."""
    x = x.at_least(-_LARGEST_EXPONENT).at_most(_LARGEST_EXPONENT)
    rounded = _bits(x + _ROUNDER)  # so that the graph does not cancel it again
    fraction = x - _bits(rounded - _ROUNDER)
    slope = _polynomial(fraction, _fitted(lambda f: np.expm1(f * math.log(2)) / f, -0.5, 0.5, 6))
    return (slope * fraction + 1) * _bits(rounded, ("shl", 52))


def log(x: Node) -> Node:
    """ln x within 1e-13, from x = 2^n m with m near 1. It is NaN below 0, and -709 at 0."""
    shifted = _bits(abs(x), ("add", _ONE - _ROOT_HALF))
    n = _bits(_bits(shifted, ("lshr", 52), ("or", _WHOLE)) - (2.0**52 + 1023))
    m = _bits(shifted, ("and", 2**52 - 1), ("add", _ROOT_HALF))
    s = (m - 1) / (m + 1)
    series = _fitted(lambda z: 2 * np.arctanh(np.sqrt(z)) / np.sqrt(z), 0, (3 - math.sqrt(8)) ** 2, 5)
    return (x > -5e-324).where(s * _polynomial(s * s, series) + n * math.log(2), math.nan)


def _bits(x: Node, *steps: tuple[str, int]) -> Node:
    return x.graph.node("bits", (x,), steps)


def _fitted(function: Callable[[Floats], Floats], low: float, high: float, degree: int) -> list[float]:
    """The coefficients, highest first, of a polynomial that is nearly the best one from `low` to `high`."""
    x = low + (high - low) * (1 + np.polynomial.chebyshev.chebpts1(32)) / 2
    return np.polyfit(x, function(x), degree).tolist()


def _polynomial(x: Node, coefficients: list[float]) -> Node:
    total = x.graph.number(coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * x + coefficient
    return total
