import functools
import os
import signal
import sys
import threading
import time

import pytest

from ionic.base.forking import shared, using_processes

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux shares tasks")


@pytest.fixture
def after_a_copy(tmp_path, monkeypatch):
    """Run a task in a copy, beside a first task that waits for it to begin."""
    monkeypatch.setattr(threading, "active_count", lambda: 1)  # other tests leave idle threads

    def run(task, first=lambda: "first"):
        def wait():
            deadline = time.monotonic() + 30
            while not (tmp_path / "begun").exists() and time.monotonic() < deadline:
                time.sleep(0.002)
            return first()

        def begin():
            (tmp_path / "draft").write_text(str(os.getpid()))
            (tmp_path / "draft").replace(tmp_path / "begun")
            return task()

        with using_processes(2):
            return shared([wait, begin])

    return run


@pytest.mark.parametrize("processes", [1, 3])
@pytest.mark.parametrize("count", [0, 1, 40, 300])
def test_results_and_announcements_keep_their_order(processes, count):
    announced = []
    with using_processes(processes):
        found = shared([functools.partial(pow, n, 2) for n in range(count)], announced.append)
    assert found == [n * n for n in range(count)] and announced == list(range(count))


def test_a_copy_delivers_more_than_a_pipe_holds(after_a_copy):
    first, (process, content) = after_a_copy(lambda: (os.getpid(), bytes(10**6)))
    assert first == "first" and process != os.getpid() and len(content) == 10**6


def test_nothing_is_copied_unasked_or_beside_a_thread(monkeypatch):
    monkeypatch.setattr(os, "fork", None)
    assert shared([os.getpid] * 2) == [os.getpid()] * 2
    monkeypatch.setattr(threading, "active_count", lambda: 2)
    with using_processes(2):
        assert shared([os.getpid] * 2) == [os.getpid()] * 2


def test_tasks_are_done_where_no_process_may_start(monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    with using_processes(2):
        assert shared([os.getpid] * 3) == [os.getpid()] * 3


def test_the_task_of_a_copy_that_dies_is_done_again(after_a_copy):
    own = os.getpid()
    assert after_a_copy(lambda: os.getpid() == own or os.kill(os.getpid(), signal.SIGKILL)) == ["first", True]


def test_an_error_in_a_copy_is_raised(after_a_copy):
    with pytest.raises(ZeroDivisionError):
        after_a_copy(lambda: 1 / 0)


def test_an_error_here_ends_the_copy(after_a_copy, tmp_path):
    with pytest.raises(ZeroDivisionError):
        after_a_copy(lambda: time.sleep(600), first=lambda: 1 / 0)
    with pytest.raises(ProcessLookupError):
        os.kill(int((tmp_path / "begun").read_text()), 0)
