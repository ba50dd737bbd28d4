"""Whether the lane step is vectorised, read from its assembly, and how near it is to the arithmetic limit."""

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
from ionic.cell.solver.lanes import LANE, REGISTERS, WIDTH, new_workspace
from ionic.core.batch import empty_batch
from ionic.core.parameters import to_records
from ionic.numerics.machine_code import addresses, assembled, assembly
from ionic.numerics.simd import traced, while_any

_ARITHMETIC = re.compile(
    r"^\s*v?(?:add|sub|mul|div|min|max|fn?m(?:add|sub)\d+)([ps])d\s.*%([xyz])mm\d+", re.M
)
_LANES_A_REGISTER = {"x": 2, "y": 4, "z": 8}
_CHAINS, _ROUNDS, _UNROLLED = 6, 1_000_000, 20


def arithmetic() -> Counter[int]:
    """The step's floating-point instructions, by the number of lanes that each works on."""
    found = _ARITHMETIC.findall(assembly(step_text(WIDTH, True)))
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
    counts = arithmetic()
    if not counts:
        print("The assembly is not x86, so it was not checked")
        return
    widest, packed = max(counts), counts.total() - counts[1]
    print(f"A step of {WIDTH} lanes: {packed} instructions on {widest} lanes, and {counts[1]} on one")
    if packed < 0.99 * counts.total():
        raise SystemExit("The lane step is not vectorised")

    problems = posed.sweep(3.0) * 2
    cells = np.concatenate([to_records(problem.cell) for problem in problems]).view(np.recarray)
    intervals = frozen(np.repeat([[problem.bcl] for problem in problems], BEATS, axis=1))
    batch = empty_batch(len(problems), BEATS, 3)
    batch.states[:, 0] = [problem.state for problem in problems]
    steps = integrate(cells, intervals, ACCURACY, batch, WIDTH)
    memory = new_workspace(WIDTH)[0]
    memory["v"] = 1.0
    (address,) = addresses(assembled(traced(_peak, LANE, REGISTERS, WIDTH // REGISTERS)), ["traced"])
    peak = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)
    works = {
        "run": lambda: integrate(cells, intervals, ACCURACY, batch, WIDTH),
        "peak": lambda: peak(memory.ctypes.data),
    }
    seconds = side_by_side(works, clock=time.process_time)
    limit = seconds["peak"] / (_ROUNDS * _CHAINS * WIDTH / widest) * packed
    step = seconds["run"] / steps
    print(f"A beat takes {steps * WIDTH / batch.apd.size:.0f} steps of {1e9 * step:.0f} ns, events included")
    print(f"As many fused multiply-adds alone take {1e9 * limit:.0f} ns, or {limit / step:.0%} of that")


if __name__ == "__main__":
    main()
