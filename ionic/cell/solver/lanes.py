"""The solver's working memory. Each lane integrates one cell, with its own time and step."""

import numpy as np

from ionic.base.arrays import Records
from ionic.cell.solver.regions import COEFFICIENTS, MAX_REGIONS, REGION
from ionic.numerics.machine_code import FEATURES

# Two registers' worth of lanes, so that the processor has two independent chains of operations to work on.
REGISTERS = 2
WIDTH = REGISTERS * (8 if "+avx512f" in FEATURES else 4)
_ALIGNMENT = 64

# Why a lane's formula last changed.
ROSE, FELL, PULSE_ON, PULSE_OFF = range(4)

_VECTOR_FIELDS = (
    "busy",  # 1 while the lane has a cell
    "t",  # ms since the last stimulus, so that rounding does not grow with the run
    "v",
    "h",
    "c",
    "tolerance",  # of this cell's steps
    "until",  # the time of the next stimulus edge or sample
    "dt",  # the step to try next
    "ideal_dt",  # log2 of the step that would just have met the tolerance last time
    "first_dt",  # the step proposed after the first one with this formula; 0 before that
    "steps_left",
    "closing",  # the largest -dh/dt since v rose through v_crit
    "slow_rate",  # one over the longer closing time
    "h_floor",  # below this, the error of h counts as absolute
    "inward",
    "outward",
    "stimulus",
    "pump",
    "pump_power",
    *COEFFICIENTS,
)
# A field's lanes stand side by side, as a register loads them. So the records of the lanes interleave.
LANE = np.dtype(
    {
        "names": _VECTOR_FIELDS,
        "formats": [float] * len(_VECTOR_FIELDS),
        "offsets": [8 * WIDTH * row for row in range(len(_VECTOR_FIELDS))],
    },
    align=True,
)

# What only the scalar code needs of a lane. Times count from the last stimulus.
RUN = np.dtype(
    [
        ("member", np.int64),
        ("stimulus", np.int64),
        ("interval", float),
        ("pulse_on", bool),
        ("sample", np.int64),  # the next one to take
        ("region", np.int64),
        ("cause", np.int64),
        ("steps_left", float),  # when the formula last changed
        ("owner", np.int64),  # the stimulus before v last rose through v_crit; -1 if v began above it
        ("latency", float),
        ("onset", float),
        ("opening", float),  # dh/dt just before the onset
        ("is_beat", bool),  # whether v has gone on to pass 0.5
        ("last_end", float),
        ("crossings", np.int64),  # of v_crit, since the stimulus
        ("own_gain", float),  # the most by which this beat's upstroke magnified errors
        ("gain", float),  # the error of the last beat's end, over that of a beat on its own
        ("first_dt", float, (MAX_REGIONS, 4)),  # by region and cause, from the last time there
    ],
    align=True,
)

# One point of a trace: `offset` ms after a stimulus.
SAMPLE = np.dtype(
    [("stimulus", np.int64), *((name, float) for name in ("offset", "v", "h", "c"))], align=True
)


def new_workspace(width: int) -> tuple[Records, Records, Records]:
    """Idle lanes, their runs and their regions."""
    memory = np.zeros(8 * WIDTH * len(_VECTOR_FIELDS) + _ALIGNMENT, np.uint8)
    lanes = np.ndarray(WIDTH, LANE, memory.data, offset=-memory.ctypes.data % _ALIGNMENT, strides=8)
    return lanes, np.zeros(width, RUN), np.zeros((width, MAX_REGIONS), REGION)
