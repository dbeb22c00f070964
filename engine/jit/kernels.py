"""How the CPU kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

# What never allocates can do without reference counts, which threads would contend for.
_LEAN: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_INTERNAL: dict[str, Any] = _LEAN | {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def inline(function: Callable[..., Any]) -> Any:
    """A small function that kernels call."""
    return numba.njit(forceinline=True, **_INTERNAL)(function)


def worker(function: Callable[..., Any]) -> Any:
    """One thread's share of a kernel."""
    return numba.njit(**_INTERNAL)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """A function that Python calls, whose `prange` loops run on numba's threads."""
    return _cached(function, parallel=True)


def serial_kernel(function: Callable[..., Any]) -> Any:
    """One that runs on its caller's thread, and may not allocate. With `threads.for_slices` it compiles far sooner."""
    return _cached(function, fastmath=True, **_LEAN)


def strict_kernel(function: Callable[..., Any]) -> Any:
    """A `serial_kernel` without fast-math, which would spoil `simd.exp2` and comparisons with NaN."""
    return _cached(function, **_LEAN)


def _cached(function: Callable[..., Any], **options: Any) -> Any:
    if numba.config.BOUNDSCHECK:  # type: ignore[attr-defined]
        return numba.njit(function)  # a thread's IndexError would be lost, and the cache holds unchecked code
    # numba watches only the file that defines a function, but names the cache after this.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename))}"
    try:
        return numba.njit(nogil=True, cache=True, **options)(function)
    except RuntimeError:  # neither the package nor the user's cache folder can be written
        return numba.njit(nogil=True, **options)(function)


@cache
def _fingerprint(file: Path) -> str:
    """Of a module and all that it imports from the package, however indirectly."""
    digest = hashlib.sha256(__name__.encode())  # cached code names its modules, and the package has two names
    files = [file]
    for file in files:  # which grows
        digest.update(source := file.read_bytes())
        for dots, module, names in re.findall(r"(?m)^from (\.+)(\S*) import (\([^)]*|.*)", source.decode()):
            place = file.parents[len(dots) - 1].joinpath(*module.split("."))
            found = (path.with_suffix(".py") for path in (place, *(place / name for name in re.findall(r"\w+", names))))
            files += [path for path in found if path not in files and path.is_file()]
    return digest.hexdigest()[:12]
