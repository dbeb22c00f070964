"""Sharing the processor with Blender: how many threads a job has, how they wait, and its priority."""

import ctypes
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

NICENESS = 5  # Whoever else wants a core gets three quarters of it.
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000
# A thread that spins for work holds a core that its own job may be waiting for. Each library reads these as it loads.
_SLEEP_WHEN_IDLE = {
    "OMP_WAIT_POLICY": "PASSIVE",  # torch and numba
    "GOMP_SPINCOUNT": "3000",  # GNU's OpenMP first spins for about 0.1 ms, since waking takes as long as a small kernel
    "KMP_BLOCKTIME": "0",  # the same with Intel's and LLVM's OpenMP
    "OPENBLAS_THREAD_TIMEOUT": "4",  # numpy and scipy: 2⁴ cycles, the least
    "OPENCV_THREAD_POOL_ACTIVE_WAIT_WORKER": "0",
    "OPENCV_THREAD_POOL_ACTIVE_WAIT_MAIN": "0",
}


def yield_to_others() -> None:
    """For a process of our own, before it loads numpy or torch. The user's own variables stand."""
    for name, value in _SLEEP_WHEN_IDLE.items():
        os.environ.setdefault(name, value)
    if sys.platform == "win32":
        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        with suppress(OSError):  # A sandbox may forbid it.
            os.setpriority(os.PRIO_PROCESS, 0, max(NICENESS, os.getpriority(os.PRIO_PROCESS, 0)))


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """Every library works on at most `count` threads meanwhile; with 0, on as many as it would anyway."""
    import cv2
    import numba
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be limited.
    import torch
    from threadpoolctl import threadpool_limits

    from ..jit.threads import set_thread_count, thread_count

    pools = [
        (thread_count(), set_thread_count),
        (cv2.getNumThreads(), cv2.setNumThreads),
        (numba.get_num_threads(), numba.set_num_threads),
        (torch.get_num_threads(), torch.set_num_threads),
    ]
    # BLAS is called from our own threads, and would start as many again in each.
    with threadpool_limits(1, "blas"), ExitStack() as restore:
        for usual, choose in pools if count else ():
            restore.callback(choose, usual)
            choose(min(count, usual))
        yield
