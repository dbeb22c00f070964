"""How the CPU kernels are compiled and cached."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba


def _fingerprint() -> str:
    digest = hashlib.sha256(__name__.encode())  # cached code names its modules, and the package has two names
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


_FINGERPRINT = _fingerprint()

# These never allocate, so they can do without reference counts, which threads would contend for.
_INTERNAL: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def inline(function: Callable[..., Any]) -> Any:
    """A small function that kernels call."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def worker(function: Callable[..., Any]) -> Any:
    """One thread's share of a kernel."""
    return numba.njit(**_INTERNAL)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A multi-threaded function that Python calls, cached on disk."""
    if numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
        return numba.njit(function)  # a thread's IndexError would be lost, and the cache holds unchecked code
    # numba watches only the file that defines a function. It names the cache after this, so every source counts.
    function.__qualname__ += f"_{_FINGERPRINT}"
    try:
        return numba.njit(parallel=True, nogil=True, cache=True)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return numba.njit(parallel=True, nogil=True)(function)
