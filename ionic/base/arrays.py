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


class ReadOnly:
    """A base for holders of frozen arrays, which pickle and deepcopy would hand back writeable."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(_frozen_within(state))


def _frozen_within(value: Any) -> Any:
    if type(value) is dict:
        return {name: _frozen_within(inner) for name, inner in value.items()}
    return frozen(value) if isinstance(value, np.ndarray) else value
