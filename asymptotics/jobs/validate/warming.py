"""A second core compiles what a validation needs last, while the first compiles what it needs first.

numba holds one lock for all compilation, so this takes a process. It hands its work over through the cache on
disk, and nothing waits for it: what it has not finished in time, the validation compiles for itself.
"""

import contextlib
import subprocess
import sys
from collections.abc import Iterator

from ionic.numerics.compiling import thread_count

# -P keeps modules in the user's folder from being imported in place of ours.
COMMAND = (sys.executable, "-P", "-m", __name__)


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if thread_count(None) > 1:
            with contextlib.suppress(OSError):
                quiet = subprocess.DEVNULL
                helper = stack.enter_context(
                    subprocess.Popen(COMMAND, stdin=quiet, stdout=quiet, stderr=quiet)
                )
                stack.callback(helper.kill)
        yield


if __name__ == "__main__":
    from asymptotics import CorrectedMap, default_cell
    from ionic import ODE, Schedule

    for kind in CorrectedMap, ODE:
        kind(default_cell()).pace(Schedule([1000]))
