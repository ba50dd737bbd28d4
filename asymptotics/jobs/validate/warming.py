"""A second core compiles the corrected map, while the first compiles the other models of a validation.

numba holds one lock for all compilation, so this takes a process. It hands its work over through the cache on
disk. What it has not finished in time, the validation compiles for itself.
"""

import contextlib
import subprocess
import sys
import time
from collections.abc import Iterator

from asymptotics.theory.conversion import cell_to_map, default_cell
from asymptotics.theory.corrected import CorrectedMap
from asymptotics.theory.limit import LimitMap
from ionic.cell.ode import ODE
from ionic.core.schedule import Schedule
from ionic.numerics.compiling import thread_count

# -P keeps modules in the user's folder from being imported in place of ours.
COMMAND = (sys.executable, "-P", "-m", __name__)


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if thread_count(None) > 1:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                quiet = subprocess.DEVNULL
                helper = stack.enter_context(
                    subprocess.Popen(COMMAND, stdin=quiet, stdout=quiet, stderr=quiet)
                )
                stack.callback(helper.kill)
                start, cell = time.perf_counter(), default_cell()
                for model in ODE(cell), LimitMap(cell), cell_to_map(cell):
                    model.pace(Schedule([1000]))
                # The other share is at most twice this one. If nothing had to be compiled, that is no time.
                helper.wait(time.perf_counter() - start)
        yield


if __name__ == "__main__":
    CorrectedMap(default_cell()).pace(Schedule([1000]))
