"""Chains of kernels at once, each on its share of the threads, so that one's Python runs during another's kernels."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import numba
import torch


@contextmanager
def side_by_side(count: int, device: torch.device) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` for up to `count` calls. It is the plain one where they cannot or need not overlap."""
    threads, usual = numba.get_num_threads() // count, torch.get_num_threads()
    # A card works during Python anyway. numba's last resort, as on macOS, aborts when two threads use it.
    if count == 1 or not threads or device.type != "cpu" or numba.threading_layer() == "workqueue":
        yield map
        return

    def take_share() -> None:
        torch.get_num_threads()  # A thread's first use would undo the choice.
        torch.set_num_threads(min(threads, usual))
        numba.set_num_threads(threads)

    try:
        with ThreadPoolExecutor(count, initializer=take_share) as pool:
            yield pool.map
    finally:
        torch.set_num_threads(usual)  # New threads start with the latest choice of any.
