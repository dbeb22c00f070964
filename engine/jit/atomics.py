"""A counter from which a kernel's threads take their next piece of work, so that none waits for a slower one."""

from typing import Any

from numba import types

from .simd import LONG, operation, pointer


@operation(types.int64, "aii")
def fetch_and_add(builder: Any, data: Any, index: Any, amount: Any) -> Any:
    """Atomically adds to an element of an int64 array and returns what it held."""
    return builder.atomic_rmw("add", pointer(builder, data, index, LONG), amount, "monotonic")
