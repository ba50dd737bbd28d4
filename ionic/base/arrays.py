"""Names for the kinds of array that pass between modules."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
# A record array with one parameter set a row, or one row of it. Formulas read its fields as attributes.
Records: TypeAlias = Any
# A float, or several at once: an array, or the SIMD lanes of compiled code.
Real: TypeAlias = Any


def frozen(values: ArrayLike, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A read-only view of `values`, for handing out."""
    view = np.asarray(values, dtype=dtype).view()
    view.flags.writeable = False
    return view
