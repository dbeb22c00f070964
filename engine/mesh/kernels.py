"""How the mesher's loops are compiled, cached and spread over threads."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numba
import numpy as np

# numba's cache watches only a kernel's own file, and knows nothing of the package's two names.
_STAMP = zlib.crc32(__name__.encode() + Path(__file__).with_name("sightings.py").read_bytes())
_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "nogil": True, "_nrt": False}
_SLICE = 16_384


def helper(function: Callable[..., Any]) -> Any:
    """Called by kernels only. Neither may allocate."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    function.__qualname__ += f"_{_STAMP:x}"
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder to cache in
        return numba.njit(**_OPTIONS)(function)


def for_slices(work: Callable[..., None], *arrays: np.ndarray) -> None:
    """Call `work` on matching slices of `arrays`, in threads. This compiles far sooner than numba's `parallel`."""
    with ThreadPoolExecutor(numba.get_num_threads()) as pool:
        starts = range(0, len(arrays[0]), _SLICE)
        list(pool.map(lambda start: work(*(array[start : start + _SLICE] for array in arrays)), starts))
