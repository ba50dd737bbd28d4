"""Whether the lane step is vectorised, read from its assembly, and how near it is to the arithmetic limit."""

import re
from collections import Counter

import numba
import numpy as np

from benchmarks import problems as posed
from benchmarks.contest import ACCURACY, BEATS
from benchmarks.timing import side_by_side
from ionic.base.arrays import frozen
from ionic.cell.solver.driver import integrate
from ionic.cell.solver.lanes import WIDTH, new_workspace
from ionic.cell.solver.stepping import advance
from ionic.core.batch import empty_batch
from ionic.core.parameters import to_records
from ionic.numerics.compiling import inlined
from ionic.numerics.simd import load, store

_ARITHMETIC = re.compile(
    r"^\s*v?(?:add|sub|mul|div|min|max|fn?m(?:add|sub)\d+)([ps])d\s.*%([xyz])mm\d+", re.M
)
_LANES_A_REGISTER = {"x": 2, "y": 4, "z": 8}
_CHAINS, _ROUNDS = 6, 1_000_000


def arithmetic() -> Counter[int]:
    """The step's floating-point instructions, by the number of lanes that each works on."""
    step = numba.njit(lambda memory: advance(memory[0], ACCURACY, None), error_model="numpy")
    step(new_workspace(WIDTH)[0])
    assembly = step.inspect_asm(step.signatures[0]).split(".Lfunc_end0")[0]
    return Counter(
        _LANES_A_REGISTER[size] if kind == "p" else 1 for kind, size in _ARITHMETIC.findall(assembly)
    )


@inlined
def _fused(x, a):
    return x * a + a


@numba.njit
def _peak(memory):
    """Nothing but independent fused multiply-adds."""
    lanes = memory[0]
    a, p, q, r = load(lanes.v), load(lanes.h), load(lanes.c), load(lanes.t)
    s, t, u = load(lanes.dt), load(lanes.low), load(lanes.high)
    for _ in range(_ROUNDS):
        p, q, r, s, t, u = _fused(p, a), _fused(q, a), _fused(r, a), _fused(s, a), _fused(t, a), _fused(u, a)
    store(lanes.v, p + q + r + s + t + u)


def main() -> None:
    counts = arithmetic()
    if not counts:
        print("The assembly is not x86, so it was not checked")
        return
    widest, packed = max(counts), counts.total() - counts[1]
    print(f"A step of {WIDTH} lanes: {packed} instructions on {widest} lanes, and {counts[1]} on one")
    if packed < 0.99 * counts.total():
        raise SystemExit("The lane step is not vectorised")

    problems = posed.sweep(3.0) * 8
    cells = np.concatenate([to_records(problem.cell) for problem in problems]).view(np.recarray)
    intervals = frozen(np.repeat([[problem.bcl] for problem in problems], BEATS, axis=1))
    batch = empty_batch(len(problems), BEATS, 3)
    batch.states[:, 0] = [problem.state for problem in problems]
    steps = integrate(cells, intervals, ACCURACY, batch, WIDTH)
    memory = new_workspace(WIDTH)[0]
    seconds = side_by_side(
        {"run": lambda: integrate(cells, intervals, ACCURACY, batch, WIDTH), "peak": lambda: _peak(memory)}
    )
    limit = seconds["peak"] / (_ROUNDS * _CHAINS * WIDTH / widest) * packed
    step = seconds["run"] / steps
    print(f"A beat takes {steps * WIDTH / batch.apd.size:.0f} steps of {1e9 * step:.0f} ns, events included")
    print(f"As many fused multiply-adds alone take {1e9 * limit:.0f} ns, or {limit / step:.0%} of that")


if __name__ == "__main__":
    main()
