"""Spreading work over Python's threads. It pays for what lets go of Python's lock: numpy, OpenCV and our kernels."""

import ctypes
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import takewhile
from typing import Any

import numpy as np

_SPARE_BYTES = 1e9  # that the threads may hold between them, so that many cores do not need more memory than a few
_CHORE_NICENESS = 6  # A quarter of the others' share; with far less, it could stall them by holding Python's lock.
_WORKER = "flashscan-worker"
_limit = 0


def thread_count() -> int:
    """By default as many as numba has, which is slow to load."""
    if _limit:
        return _limit
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    chosen = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(int(chosen), 1) if chosen.isdecimal() else cores


def set_thread_count(count: int) -> None:
    global _limit
    _limit = count


def affordable_threads(bytes_each: float) -> int:
    return min(thread_count(), max(2, int(_SPARE_BYTES / max(bytes_each, 1))))


def in_threads(work: Callable[..., Any], *arguments: Iterable[Any], bytes_each: float = 0) -> Iterator[Any]:
    """`map`, in threads, unless the caller is one of those. What has not begun is dropped when it stops early.

    Given the memory `bytes_each` that a call or its result needs, it works only a little ahead of the caller.
    """
    count = affordable_threads(bytes_each)
    if count == 1 or threading.current_thread().name.startswith(_WORKER):
        yield from map(work, *arguments)
        return
    pool, pending = ThreadPoolExecutor(count, _WORKER), deque[Future[Any]]()
    try:
        for own in zip(*arguments, strict=False):
            pending.append(pool.submit(work, *own))
            if bytes_each and len(pending) > count + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(work: Callable[[], Any]) -> Iterator[Callable[[], Any]]:
    """Begins `work` on a thread of its own, if there is one to spare. Gives a function that waits for its result."""
    if thread_count() == 1:
        yield work
        return
    with ThreadPoolExecutor(1) as pool:
        yield pool.submit(work).result


@contextmanager
def on_the_side(chores: Iterable[Callable[[], Any]]) -> Iterator[None]:
    """If there is a thread to spare, it does as many `chores` as it can before the block ends.

    They may only fill caches: their results are dropped, and so is an error, which the real use will meet again.
    """
    over = threading.Event()

    def work() -> None:
        _lower_own_priority()
        for chore in takewhile(lambda _: not over.is_set(), chores):
            chore()

    with meanwhile(work):
        try:
            yield
        finally:
            over.set()


def _lower_own_priority() -> None:
    """Of the calling thread alone, so that it mostly takes cores that would be idle. Not on macOS."""
    if sys.platform == "win32":
        this_thread, below_normal = ctypes.c_void_p(-2), -1
        ctypes.windll.kernel32.SetThreadPriority(this_thread, below_normal)
    elif sys.platform == "linux":
        with suppress(OSError):  # A sandbox may forbid it.
            os.nice(_CHORE_NICENESS)  # On Linux, each thread has its own.


def reported(results: Iterable[Any], count: int, report: Callable[[float], None]) -> Iterator[Any]:
    """The `count` results, telling the share that is done before each. Only the caller's thread tells it."""
    for done, result in enumerate(results):
        report(done / count)
        yield result


def for_slices(work: Callable[..., None], *arrays: np.ndarray, size: int = 16_384) -> None:
    """Call `work` on matching slices of `arrays`, in threads."""
    starts = range(0, len(arrays[0]), size)
    list(in_threads(lambda start: work(*(array[start : start + size] for array in arrays)), starts))
