"""Bounds checks for the kernels' own loads and stores, which numba's checks do not see.

`NUMBA_BOUNDSCHECK=1` turns both on.
"""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

_LONG = ir.IntType(64)


class CheckedBuilder:
    """Stands in for LLVM's builder, and raises IndexError before any access that leaves one array."""

    def __init__(self, context: Any, builder: Any, array: Any, operation: str) -> None:
        self._context, self._builder, self._operation = context, builder, operation
        self._start, self._bytes = builder.ptrtoint(array.data, _LONG), builder.mul(array.nitems, array.itemsize)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._builder, name)

    def load(self, address: Any, **options: Any) -> Any:
        return self._builder.load(self._checked(address), **options)

    def store(self, value: Any, address: Any, **options: Any) -> Any:
        return self._builder.store(value, self._checked(address), **options)

    def atomic_rmw(self, kind: str, address: Any, *arguments: Any) -> Any:
        return self._builder.atomic_rmw(kind, self._checked(address), *arguments)

    def _checked(self, address: Any) -> Any:
        builder, kind = self._builder, address.type.pointee
        count, element = (kind.count, kind.element) if isinstance(kind, ir.VectorType) else (1, kind)
        offset = builder.sub(builder.ptrtoint(address, _LONG), self._start)
        end = builder.add(offset, _LONG(count * self._context.get_abi_sizeof(element)))
        outside = builder.or_(builder.icmp_signed("<", offset, _LONG(0)), builder.icmp_signed(">", end, self._bytes))
        with cgutils.if_unlikely(builder, outside):
            self._context.call_conv.return_user_exc(builder, IndexError, (f"{self._operation} is out of bounds",))
        return address
