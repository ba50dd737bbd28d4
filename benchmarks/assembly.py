"""Whether the steps are vectorised, by their assembly, and how near they are to the arithmetic limit."""

import ctypes
import re
import time
from collections import Counter

import numpy as np

from benchmarks import problems as posed
from benchmarks.contest import ACCURACY, BEATS
from benchmarks.timing import side_by_side
from ionic.base.arrays import frozen
from ionic.cell.solver.driver import integrate, step_text
from ionic.cell.solver.lanes import LANE, REGISTERS, WIDTH
from ionic.cell.solver.pool import new_pool
from ionic.core.batch import empty_batch
from ionic.core.parameters import to_records
from ionic.numerics.machine_code import addresses, assembled, assembly
from ionic.numerics.simd import traced, while_any

_ARITHMETIC = re.compile(
    r"^\s*v?(?:add|sub|mul|div|min|max|fn?m(?:add|sub)\d+)([ps])d\s.*%([xyz])mm\d+", re.M
)
_LANES_A_REGISTER = {"x": 2, "y": 4, "z": 8}
_CHAINS, _ROUNDS, _UNROLLED = 6, 1_000_000, 20


def arithmetic(implicit: bool) -> Counter[int]:
    """A step's floating-point instructions, by the number of lanes that each works on."""
    found = _ARITHMETIC.findall(assembly(step_text(WIDTH, True, implicit)))
    return Counter(_LANES_A_REGISTER[size] if kind == "p" else 1 for kind, size in found)


def _peak(lanes):
    """Nothing but independent fused multiply-adds. The last chain counts the rounds."""
    a = lanes.v

    def again(_going, *chains):
        for _ in range(_UNROLLED):
            chains = [x * a + a for x in chains]
        return chains[-1] < _ROUNDS, *chains

    going, *chains = while_any(again, a > 0.0, lanes.h, lanes.c, lanes.t, lanes.dt, lanes.low, lanes.high)
    lanes.until = sum(chains)
    return going


def main() -> None:
    packed = []
    for implicit, name in enumerate(("An explicit", "An implicit")):
        if not (counts := arithmetic(bool(implicit))):
            print("The assembly is not x86, so it was not checked")
            return
        widest = max(counts)
        packed.append(counts.total() - counts[1])
        print(f"{name} step of {WIDTH} lanes: {packed[-1]} instructions on {widest}, and {counts[1]} on one")
        if packed[-1] < 0.99 * counts.total():
            raise SystemExit("The step is not vectorised")

    problems = posed.sweep(3.0) * 2
    cells = to_records(*(problem.cell for problem in problems))
    intervals = frozen(np.repeat([[problem.bcl] for problem in problems], BEATS, axis=1))
    batch = empty_batch(len(problems), BEATS, 3)
    batch.states[:, 0] = [problem.state for problem in problems]
    steps = integrate(cells, intervals, ACCURACY, batch, WIDTH)
    memory = new_pool(WIDTH, (0, 0)).lanes
    memory["v"] = 1.0
    (address,) = addresses(assembled(traced(_peak, LANE, REGISTERS, WIDTH // REGISTERS)), ["traced"])
    peak = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)
    works = {
        "run": lambda: integrate(cells, intervals, ACCURACY, batch, WIDTH),
        "peak": lambda: peak(memory.ctypes.data),
    }
    seconds = side_by_side(works, clock=time.process_time)
    limit = seconds["peak"] / (_ROUNDS * _CHAINS * WIDTH / widest) * (steps @ packed)
    explicit, implicit = steps * WIDTH / batch.apd.size
    print(f"A beat takes {explicit:.0f} explicit and {implicit:.0f} implicit steps")
    print(f"As many fused multiply-adds alone take {limit / seconds['run']:.0%} of its time, events included")


if __name__ == "__main__":
    main()
