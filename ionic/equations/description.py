"""What a model's file says, as plain data."""

import dataclasses
from collections.abc import Mapping

from ionic.equations.system import System


@dataclasses.dataclass(frozen=True)
class Description:
    system: System
    start: tuple[float, ...]
    units: Mapping[str, str]  # of the states and the constants
    constants: Mapping[str, float]  # those that a user may change
    unused: tuple[str, ...]  # the rest
    stimulus: str
    stimulus_unit: str
    amplitude: float  # 0 if the file has none; then the stimulus is PACE itself
    duration: float | None  # ms
    duration_name: str
    ms: float  # the file's unit of time
    notes: tuple[str, ...]
