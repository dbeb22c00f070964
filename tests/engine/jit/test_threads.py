import itertools
import os
import queue
import sys
import threading

import pytest
from flashscan.engine.jit import threads
from flashscan.engine.jit.threads import affordable_threads, in_threads


@pytest.fixture(autouse=True)
def many_cores(monkeypatch):
    monkeypatch.setattr(threads, "_limit", 16)


def test_calls_run_side_by_side_and_results_keep_their_order():
    together = threading.Barrier(16, timeout=30)
    assert list(in_threads(lambda a, b: (together.wait(), a * b)[1], range(32), range(32))) == [
        n * n for n in range(32)
    ]


def test_large_work_gets_few_threads_and_runs_little_ahead():
    assert [affordable_threads(size) for size in (0, 2.5e8, 1e11)] == [16, 4, 2]
    taken = []
    results = in_threads(abs, (taken.append(n) or n for n in range(100)), bytes_each=2.5e8)
    assert next(results) == 0 and len(taken) <= 6
    assert list(results) == list(range(1, 100))


def test_a_thread_starts_no_more_threads():
    def others(_):
        return set(in_threads(lambda _: threading.get_ident(), range(8))) - {threading.get_ident()}

    assert others(0) and not any(in_threads(others, range(4)))


def test_an_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(in_threads(lambda n: 1 / n, [2, 1, 0, 3]))


def test_work_goes_on_meanwhile_unless_there_is_one_thread(monkeypatch):
    begun = threading.Event()
    with threads.meanwhile(lambda: begun.set() or threading.get_ident()) as worker:
        assert begun.wait(60) and worker() != threading.get_ident()
    monkeypatch.setattr(threads, "_limit", 1)
    with threads.meanwhile(threading.get_ident) as worker:
        assert worker() == threading.get_ident()


@pytest.mark.skipif(sys.platform != "linux", reason="reads a thread's niceness")
def test_only_the_chores_give_way():
    usual, found = os.nice(0), queue.Queue()
    with threads.on_the_side([lambda: found.put(os.nice(0))]):
        assert found.get(timeout=60) == min(usual + 6, 19)
    assert os.nice(0) == usual


def test_chores_end_with_their_block_and_keep_their_errors(monkeypatch):
    begun, done = threading.Event(), []
    with threads.on_the_side(itertools.repeat(begun.set)):
        assert begun.wait(60)
    begun.clear()
    with threads.on_the_side([lambda: begun.set() or 1 / 0, lambda: done.append("after an error")]):
        assert begun.wait(60)
    monkeypatch.setattr(threads, "_limit", 1)
    with threads.on_the_side([lambda: done.append("with one thread")]):
        pass
    assert not done
