"""The side of a model that faces the algorithms: its states, and pacing many parameter sets at once.

Orbits, protocols and sweeps are written once against this. ionic.models.model adds the side that faces users.
"""

import math
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ionic.base.arrays import Floats, Records
from ionic.base.errors import require_known
from ionic.core.batch import Batch
from ionic.core.parameters import Parameters, find_faults, make_records, to_records


class State(NamedTuple):
    """One state variable of a model. `Model` has an example.

    Parameters
    ----------
    name
        Its column in a beat table. Jobs take `elapsed` to be the ms since the last beat ended.
    rest
        Its value before the first stimulus.
    unit
        Such as "ms"; "1" stands for no unit.
    low, high
        The values that a run may start from. By default these are all finite numbers, and `rest`.
    scale
        Its usual size where it is near 0, which sizes the finite differences in the search for an orbit.
    """

    name: str
    rest: float
    unit: str = "1"
    low: float = -sys.float_info.max
    high: float = sys.float_info.max
    scale: float = 1.0


class _OfEachState:
    """One field of all the states, which reads the same on a model and on its class."""

    def __init__(self, field: str) -> None:
        self._field = field

    def __get__(self, model: Any, kind: Any) -> tuple[Any, ...]:
        return tuple(getattr(state, self._field) for state in (kind if model is None else model).states)


class Dynamics(Parameters):
    """Equations that take the state at one stimulus to the state at the next."""

    name: str = "model"
    states: tuple[State, ...] = ()
    state_names = _OfEachState("name")
    rest = _OfEachState("rest")
    # The position of the state that `orbit_guess` moves. Without it, an orbit is sought by pacing.
    recovery: int | None = None

    # Whether its states take thousands of beats to settle, so that its orbits are for ionic.periodic.slow.
    is_slow = False
    # The intervals in ms that it holds for. A map that was identified from simulations has a narrower range.
    bcl_range: tuple[float, float] = (0.0, math.inf)

    @property
    def effort(self) -> int:
        """Roughly what a beat costs, in beats of the paper's cell. It sizes threads' shares."""
        return 5 * len(self.states) if self.is_slow else 1

    @property
    def aliases(self) -> Mapping[str, str]:
        """Each name that `replace` and a sweep take, and the parameter that it stands for."""
        return {name: name for name in self.parameters}

    def value_of(self, name: str) -> float:
        """The value of the parameter `name`."""
        require_known("parameter", [name], self.parameters)
        return self.as_dict()[name]

    def refusal(self, name: str) -> str | None:
        """Why `name` is no parameter, if there is more to say than that it is unknown."""
        return None

    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        """Fill `batch`, from the states in batch.states[:, 0], for each of the parameter sets `records`.

        `intervals` is read-only, with a row for each record or one row for all. No member's result may
        depend on the others, even in the last bit.
        """
        raise NotImplementedError

    def run_alike(self, records: Records, intervals: Floats, batch: Batch, group: int) -> None:
        """`run`, in which each `group` of `records` takes the same steps on `intervals` to fill `batch`."""
        self.run(records, intervals, batch)

    def rates(self, record: Records, states: Floats) -> Floats:
        """The time derivatives between stimuli at each row of `states`, for one `record` of a slow model."""
        raise NotImplementedError

    def records(self) -> Records:
        """This model's parameters, as a record array of one row."""
        return to_records(self)

    def records_of(self, models: Sequence[Self]) -> Records:
        """The records of several `models` of this one's family."""
        if type(self).records is Dynamics.records:  # an array for each would cost more than several beats
            return to_records(*models)
        return np.concatenate([model.records() for model in models]).view(np.recarray)

    def varied(self, changes: Mapping[str, Any], size: int) -> tuple[Records, NDArray[np.object_]]:
        """`size` records with these `changes`, numbers or arrays, and why each is invalid, or ""."""
        records = make_records(self, self.as_dict() | dict(changes), size)
        return records, find_faults(self, records)

    def family(self) -> Hashable:
        """What models must share to run together: everything that is not in their records."""
        return id(type(self)), repr([own for name, own in vars(self).items() if name not in self.parameters])

    def precise(self) -> Self:
        """The same equations, solved closely enough for finite differences."""
        return self

    def is_outside(self, intervals: Floats) -> NDArray[np.bool_]:
        """Which of the `intervals` leave `bcl_range`, by more than a finite difference at its end does."""
        return (intervals < 0.999 * self.bcl_range[0]) | (intervals > 1.001 * self.bcl_range[1])

    def pulse(self, records: Records) -> Floats | float:
        """How many ms a stimulus lasts for each of the `records`. No interval may be shorter."""
        return 0.0

    def orbit_guess(self, records: Records, bcl: Floats, recovery: Floats) -> Floats:
        """States near the 1:1 orbit of each of the `records` at its `bcl`, as `recovery` goes from 0 to 1."""
        raise NotImplementedError

    def exact_slopes(self, di: Floats, states: Floats) -> tuple[Floats, Floats] | None:
        """dAPD/dBCL and S12 in closed form, on orbits with these `di` and `states`, or None."""
        return None
