"""Sharing tasks that hold Python's lock, such as compiling and drawing, with copies of this process.

A copy starts with all that is imported and compiled, so it costs next to nothing. Copying is safe only on
Linux and with no other thread, and is not for a library to do unasked. Otherwise tasks run one after another.
"""

import contextlib
import itertools
import logging
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, BinaryIO, NoReturn, TypeVar

T = TypeVar("T")

_MOST_TASKS = 256  # each is a byte
_PROCESSES = ContextVar("processes", default=1)


@contextlib.contextmanager
def using_processes(count: int) -> Iterator[None]:
    """Let `shared` use so many processes, with this one."""
    token = _PROCESSES.set(count)
    try:
        yield
    finally:
        _PROCESSES.reset(token)


def shared(tasks: Sequence[Callable[[], T]], announce: Callable[[int], None] = lambda _: None) -> list[T]:
    """What each of the `tasks` returns. This process takes the first, and whichever is free takes the next.

    What a copy fails to deliver is done again here, so errors are raised as they would be without it.
    `announce` gets each task's position in turn, once it has begun.
    """
    can_copy = sys.platform == "linux" and threading.active_count() == 1 and len(tasks) <= _MOST_TASKS
    copies = min(_PROCESSES.get(), len(tasks)) - 1 if can_copy else 0
    results: dict[int, T] = {}
    with contextlib.ExitStack() as stack:
        positions: Iterator[int] = iter(range(len(tasks)))
        answers = []
        if copies > 0:
            waiting = _queue(range(1, len(tasks)), stack)
            positions = itertools.chain([0], waiting)
            with contextlib.suppress(OSError):  # no more processes are allowed
                for _ in range(copies):
                    answers.append(_copy(tasks, waiting, stack))
        unannounced = iter(range(len(tasks)))
        for position in positions:
            while (begun := next(unannounced)) < position:
                announce(begun)
            announce(position)
            results[position] = tasks[position]()
        for begun in unannounced:
            announce(begun)
        for answer in answers:
            with contextlib.suppress(EOFError, pickle.UnpicklingError):
                results |= pickle.load(answer)
    return [results[position] if position in results else task() for position, task in enumerate(tasks)]


def _queue(positions: range, stack: contextlib.ExitStack) -> Iterator[int]:
    """The `positions`, each of which only one process will get."""
    source, sink = os.pipe()
    stack.callback(os.close, source)
    with os.fdopen(sink, "wb") as stream:
        stream.write(bytes(positions))
    return map(ord, iter(lambda: os.read(source, 1), b""))


def _copy(
    tasks: Sequence[Callable[[], Any]], waiting: Iterator[int], stack: contextlib.ExitStack
) -> BinaryIO:
    """Start a process that works until no task is `waiting`. Its results come through the stream."""
    source, sink = os.pipe()
    answer = stack.enter_context(os.fdopen(source, "rb"))
    with os.fdopen(sink, "wb") as stream:
        if not (process := os.fork()):
            answer.close()  # or it would wait for ever to be read, if the first process were killed
            _serve(tasks, waiting, stream)
        stack.callback(_end, process)
    return answer


def _serve(tasks: Sequence[Callable[[], Any]], waiting: Iterator[int], stream: BinaryIO) -> NoReturn:
    try:
        logging.disable(logging.INFO)  # progress is for the first process to tell
        results = {}
        with contextlib.suppress(Exception):
            for position in waiting:
                results[position] = tasks[position]()
        pickle.dump(results, stream)
        stream.flush()
    finally:
        os._exit(0)  # the files and the clean-up are the first process's too


def _end(process: int) -> None:
    with contextlib.suppress(ProcessLookupError, ChildProcessError):  # where children are reaped unasked
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)
