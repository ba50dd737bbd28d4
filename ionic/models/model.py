"""The one interface of the ODE and the maps: a model takes a schedule and returns a beat table."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ionic.base.arrays import Floats, Records, frozen
from ionic.base.errors import InputError, SimulationError, as_number
from ionic.core.batch import Batch, batch_rows, empty_batch
from ionic.core.beats import BeatTable, Flag
from ionic.core.schedule import Schedule
from ionic.core.status import Status
from ionic.numerics.compiling import in_threads

if TYPE_CHECKING:
    from ionic.periodic.orbits import Orbit

# A thread takes about this many beats at a time: little enough for Ctrl-C and for an even load.
_BEATS_A_SHARE = 100_000
_MEMBERS_A_SHARE = 64
_SHARES_A_THREAD = 4


class Model(ABC):
    """A cell model that can be paced. It is immutable, and keeps nothing from one run to the next."""

    name: ClassVar[str]
    state_names: ClassVar[tuple[str, ...]]
    rest: ClassVar[tuple[float, ...]]
    # The position in the state of the variable that says how far the cell has recovered.
    recovery: ClassVar[int]

    @abstractmethod
    def as_dict(self) -> dict[str, Any]:
        """Every parameter and setting that the results depend on, by name."""

    def pace(self, schedule: Schedule, state: Sequence[float] | None = None) -> BeatTable:
        """The response to each stimulus, from `state` (in the order of `state_names`) or from rest."""
        if not isinstance(schedule, Schedule):
            raise InputError("pace takes a Schedule, such as Schedule.periodic(1000, 10)")
        batch = empty_batch(1, len(schedule), len(self.rest))
        batch.states[0, 0] = checked_state(self, state)
        self.run_one(schedule.intervals[None], batch)
        raise_on_failure(self, schedule, batch)
        return beat_table(self, schedule, batch, 0)

    def orbit(self, bcl: float) -> "Orbit":
        """The 1:1 orbit at `bcl`, stable or not. Raises SimulationError if there is none."""
        from ionic.periodic.orbits import find_orbit  # which builds on this module

        return find_orbit(self, bcl)

    def family(self) -> Hashable:
        """What models must share to run together: everything that is not in their records."""
        return type(self)

    def precise(self) -> "Model":
        """The same equations, solved closely enough for finite differences."""
        return self

    @abstractmethod
    def records(self) -> Records:
        """This model's parameters as a record array of one row."""

    @abstractmethod
    def run(self, records: Records, intervals: Floats, batch: Batch) -> None:
        """Fill `batch`, from the states in batch.states[:, 0].

        `intervals` is read-only, with a row for each record or one row for all. No member's result may
        depend on the others, even in the last bit.
        """

    def run_one(self, intervals: Floats, batch: Batch) -> None:
        """`_run` for this model's own parameters, where a model has a faster way."""
        self.run(self.records(), intervals, batch)

    @abstractmethod
    def orbit_guess(self, records: Records, bcl: Floats, recovery: Floats) -> Floats:
        """States near a 1:1 orbit, a row a record, as `recovery` goes from 0 (none) to 1 (full)."""

    @abstractmethod
    def check_state(self, state: tuple[float, ...]) -> None:
        """Raise InputError for a state that the model cannot be in."""


class Population:
    """One model's equations for many parameter sets, which its maker has checked."""

    def __init__(self, model: Model, records: Records | None = None, threads: int = 1) -> None:
        self.model = model
        self.records = model.records() if records is None else records
        self.threads = threads
        self.recovery = model.recovery

    def __len__(self) -> int:
        return len(self.records)

    def take(self, rows: ArrayLike) -> "Population":
        """The members at `rows`, which may repeat."""
        return Population(self.model, self.records[rows], self.threads)

    def copies(self, count: int) -> "Population":
        """`count` members that are all the first."""
        return self.take(np.zeros(count, int))

    def precise(self) -> "Population":
        return Population(self.model.precise(), self.records, self.threads)

    def orbit_guess(self, bcl: Floats, recovery: Floats) -> Floats:
        return self.model.orbit_guess(self.records, bcl, recovery)

    def run(self, intervals: ArrayLike, states: ArrayLike | None = None) -> Batch:
        """Pace every member. `intervals` and `states` have a row for each member, or are one row for all."""
        table = frozen(np.ascontiguousarray(np.atleast_2d(intervals), dtype=np.float64))
        if len(table) not in (1, len(self)):
            raise InputError(f"{len(table)} rows of intervals do not fit {len(self)} members")
        batch = empty_batch(len(self), table.shape[1], len(self.model.rest))
        batch.states[:, 0] = self.model.rest if states is None else states

        def run_share(rows: slice) -> None:
            self.model.run(
                self.records[rows], table if len(table) == 1 else table[rows], batch_rows(batch, rows)
            )

        shares = 1 if self.threads == 1 else _SHARES_A_THREAD * self.threads
        members = min(_BEATS_A_SHARE // table.shape[1], -(-len(self) // shares))
        share = max(-(-members // _MEMBERS_A_SHARE), 1) * _MEMBERS_A_SHARE
        in_threads(run_share, len(self), share, self.threads)
        return batch


def checked_state(model: Model, state: Sequence[float] | None) -> tuple[float, ...]:
    if state is None:
        return model.rest
    if np.ndim(state) != 1 or len(state) != len(model.rest):
        raise InputError(
            f"a state of the {model.name} model is {', '.join(model.state_names)}; got {state!r}"
        )
    values = tuple(as_number(name, value) for name, value in zip(model.state_names, state, strict=True))
    model.check_state(values)
    return values


def raise_on_failure(model: Model, schedule: Schedule, batch: Batch) -> None:
    """Turn the status of a run of one member into an error that says when, and in what state."""
    status = Status(batch.status[0])
    if status != Status.OK:
        row = int(np.argmax(batch.flag[0] == Flag.FAILED))
        state = ", ".join(f"{n} = {x:g}" for n, x in zip(model.state_names, batch.states[0, -1], strict=True))
        raise SimulationError(
            f"the {model.name} model stopped after stimulus {row + 1} (t = {schedule.times[row]:g} ms) "
            f"at {state}: {status.message}",
            status=status,
        )


def beat_table(model: Model, schedule: Schedule, batch: Batch, member: int) -> BeatTable:
    """One member of a batch as a beat table."""
    times = schedule.times
    states = batch.states[member]
    return BeatTable(
        stimulus=times,
        onset=times + batch.latency[member],
        apd=batch.apd[member],
        di=batch.di[member],
        flag=batch.flag[member],
        states={name: states[:-1, index] for index, name in enumerate(model.state_names)},
        final_state=tuple(states[-1].tolist()),
    )


def require_state(name: str, value: float, low: float, high: float) -> None:
    """For `_check_state`: the state variable `name` lies from `low` to `high`."""
    if not low <= value <= high:
        raise InputError(f"the state's {name} must be from {low:g} to {high:g}, not {value:g}")
