"""The checks on a trace, and the gaps in it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ionic.base.arrays import Floats, frozen
from ionic.base.errors import InputError

LARGEST = 1e100  # sums of samples must not overflow


def as_vector(name: str, values: ArrayLike) -> Floats:
    try:
        vector = np.asarray(values)
    except ValueError:
        vector = np.array(None)
    if vector.ndim != 1 or vector.dtype.kind not in "iuf":
        raise InputError(f"{name} must be a flat list of numbers")
    return np.ascontiguousarray(vector, dtype=np.float64)


def usable_samples(
    time: ArrayLike, voltage: ArrayLike, window: tuple[float, float] | None
) -> tuple[Floats, Floats, NDArray[np.intp]]:
    """The samples that have values, with the voltage as a copy, and the positions that others followed."""
    t, v = as_vector("time", time), as_vector("voltage", voltage)
    if len(t) != len(v):
        raise InputError(f"time has {len(t):,} samples and voltage has {len(v):,}; they must have as many")
    known = np.isfinite(t) & np.isfinite(v)
    if window and known.any():
        span = f"the trace runs from {t[known].min():g} to {t[known].max():g} ms"
        known &= (t >= window[0]) & (t <= window[1])
        if np.count_nonzero(known) < 2:
            raise InputError(f"`window` holds no samples; {span}")
        first, last = np.flatnonzero(known)[[0, -1]]
        t, v, known = t[first : last + 1], v[first : last + 1], known[first : last + 1]
    if known.all():
        v, holes = v.copy(), np.empty(0, np.intp)
    else:
        missing = np.flatnonzero(~known)
        t, v, holes = t[known], v[known], np.unique(missing - np.arange(len(missing)) - 1)
    if len(t) < 2 or t[0] == t[-1]:
        raise InputError("a trace needs values at two or more different times")
    back = np.flatnonzero(t[1:] < t[:-1])
    if back.size:
        raise InputError(
            f"time goes back from {t[back[0]]:.10g} to {t[back[0] + 1]:.10g} ms; "
            "sort the samples, or give one sweep at a time"
        )
    if max(-t[0], t[-1], -v.min(), v.max()) > LARGEST:
        raise InputError(f"the trace has values beyond {LARGEST:g}; write NaN where a sample is missing")
    return frozen(t), v, holes[(holes >= 0) & (holes < len(t) - 1)]


def spans_a_gap(first: Floats, last: Floats, gaps: Floats) -> NDArray[np.bool_]:
    """Whether each time from `first` to `last` meets one of the `gaps`, which are rows of (start, end)."""
    return np.searchsorted(gaps[:, 0], last) > np.searchsorted(gaps[:, 1], first, side="right")
