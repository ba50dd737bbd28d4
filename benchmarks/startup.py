"""The time and memory to a first answer: of our commands, and of each solver in a new process."""

import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import problems as posed
from benchmarks.contest import OURS, PEERS, solver

_ROOT = Path(__file__).parents[1]
_FIRST_ANSWER = (
    "import pickle, sys; from benchmarks.contest import solver; "
    "problems = pickle.load(open(sys.argv[1], 'rb')); "
    "sys.argv[2] and solver(sys.argv[2])(problems, 1e-6, 10)()"
)
# A child's peak memory starts from its parent's, so a small process stands between.
_WATCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, capture_output=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
wall, processor = time.perf_counter() - start, used.ru_utime + used.ru_stime
print(f"{wall:7.2f} s {processor:7.2f} s {used.ru_maxrss / 1024:5.0f} MB", end="")
"""


def measure(arguments: list[str], cache: str) -> str:
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "XDG_CACHE_HOME": cache}
    command = [sys.executable, "-c", _WATCHER, sys.executable, *arguments]
    return subprocess.check_output(command, cwd=_ROOT, env=environment, text=True)


def cold_and_warm(name: str, arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as cache:
        print(f"  {name:20}{measure(arguments, cache)}   {measure(arguments, cache)}", flush=True)


def main() -> None:
    print(f"  {'':20}{'first run: wall, processor':>28}   {'a later run':>28}")
    with tempfile.TemporaryDirectory() as folder:
        for command in (["--help"], ["pace"], ["validate", "--out", folder, "--overwrite"]):
            cold_and_warm(f"restitution {command[0]}", ["-m", "asymptotics", *command])
        path = Path(folder, "problem")
        path.write_bytes(pickle.dumps(posed.one_cell(3.0)))
        print("Ten beats from Python, with this benchmark's own imports")
        cold_and_warm("the imports alone", ["-c", _FIRST_ANSWER, str(path), ""])
        for name in (OURS, *(peer for peer in PEERS if not peer.endswith("batch"))):
            try:
                solver(name)
            except ImportError as error:
                print(f"  {name} is missing: {error}")
            else:
                cold_and_warm(name, ["-c", _FIRST_ANSWER, str(path), name])


if __name__ == "__main__":
    main()
