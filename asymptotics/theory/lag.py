"""What v's distance from its nullcline adds to the fast closing. docs/derivation.md, "The lag"."""

import math

from asymptotics.theory.layer import slowing
from asymptotics.theory.series import log_ratio
from ionic.base.arrays import Records
from ionic.cell.parameters import TENT
from ionic.numerics.compiling import inlined


@inlined
def lag(cell: Records, v: float, h: float) -> tuple[float, float]:
    """The ms that a beat gains on its way from (v, h) to the knee, and the size of what that leaves out."""
    if h <= cell.h_sldn:
        return 0.0, 0.0
    bump = cell.s0 * cell.h_sldn / h  # s at the top of the jump
    top = 1 - bump / 2 if cell["shape"] == TENT else (1 + math.sqrt(1 - bump)) / 2
    jump = cell.h_star / (h - cell.h_star) * log_ratio(top, v)
    glide, total = slowing(cell, cell.h_star * cell.outer, top, cell.v_sldn)

    # The next order: the jump takes time, v trails the nullcline, and it passes the knee late.
    # 1/lambda goes from `first` to `last`, and has this `mean` under the weight whose integral is `total`.
    first, last = bump / (top * (2.0 if cell["shape"] == TENT else 8 * top - 4)), cell.knee_time
    mean = glide / total if abs(total) > 1e-6 else (first + last) / 2
    slow_jump, trail = jump * (first - jump / 2), total * (mean**2 + (mean - first) * (last - mean) * (1 / 3))
    knee = cell.h_star * cell.at_knee * last**2 / 2
    second = cell.fast * (slow_jump - trail + knee)
    # The order after that is smaller by v's time over tau_fclose, and `trail` is good to about 2 %.
    # At the knee the gate closes at the slow rate, and lambda changes the faster the nearer the top of s is.
    smallness = 1.5 * last * max(cell.fast, cell.slow / (1 - cell.s0))
    dropped = min(0.02 + smallness, 1.0) * (abs(slow_jump) + abs(trail)) + min(smallness, 1.0) * abs(knee)
    return cell.tau_out * (jump - glide + second), cell.tau_out * cell.fast * dropped
