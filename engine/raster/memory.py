"""The rasterizer's loads and stores of integers, and of vectors that do not lie in one piece.

An index counts elements from the start of a C-contiguous array of any shape. See `bounds.py` for checks.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..jit.simd import FLOAT, FLOATS, FUSE, INT, LANES, LONG, WIDE, broadcast, call, operation, pointer, shuffle, vector
from .layout import GROUP

_QUAD = ir.VectorType(FLOAT, 4)
HELD = GROUP if WIDE else GROUP // 2  # vectors that a loop can keep in registers
_HELD_VECTORS = types.UniTuple(vector, HELD)


def _strided(builder: Any, data: Any, index: Any, stride: Any, count: int, kind: Any) -> list[Any]:
    first = builder.gep(data, [index])
    return [pointer(builder, first, builder.mul(stride, LONG(step)), kind) for step in range(count)]


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    for _ in range(4):
        rows = [
            shuffle(builder, rows[row], rows[row + 8], (half + lane // 2 + LANES * (lane % 2) for lane in range(LANES)))
            for row in range(8)
            for half in (0, 8)
        ]
    return rows


@operation(types.int64, "ai")
def peek(builder: Any, data: Any, index: Any) -> Any:
    """An element of an int32 or int64 array, without the cost of allowing for negative indices."""
    return builder.sext(builder.load(builder.gep(data, [index])), LONG)


@operation(types.none, "aii")
def poke(builder: Any, data: Any, index: Any, value: Any) -> None:
    """Into an int64 array."""
    builder.store(value, pointer(builder, data, index, LONG))


@operation(types.none, "ai")
def prefetch(builder: Any, data: Any, index: Any) -> None:
    address = pointer(builder, data, index, ir.IntType(8))
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT(0), INT(3), INT(1))


@operation(types.none, "aiv")
def store_group(builder: Any, data: Any, index: Any, value: Any) -> None:
    """The first GROUP lanes only."""
    part = shuffle(builder, value, value, range(GROUP))
    builder.store(part, pointer(builder, data, index, part.type), align=4)


@operation(vector, "aii")
def load_strided(builder: Any, data: Any, index: Any, stride: Any) -> Any:
    value = FLOATS(ir.Undefined)
    for lane, address in enumerate(_strided(builder, data, index, stride, LANES, FLOAT)):
        value = builder.insert_element(value, builder.load(address), INT(lane))
    return value


@operation(types.none, "aiiv")
def store_strided(builder: Any, data: Any, index: Any, stride: Any, value: Any) -> None:
    for lane, address in enumerate(_strided(builder, data, index, stride, LANES, FLOAT)):
        builder.store(builder.extract_element(value, INT(lane)), address)


@operation(vector, "aii")
def load_square(builder: Any, data: Any, index: Any, stride: Any) -> Any:
    """Four rows of four elements."""
    a, b, c, d = (builder.load(address, align=4) for address in _strided(builder, data, index, stride, 4, _QUAD))
    return shuffle(builder, shuffle(builder, a, b, range(8)), shuffle(builder, c, d, range(8)), range(LANES))


@operation(types.none, "aiiv")
def store_square(builder: Any, data: Any, index: Any, stride: Any, value: Any) -> None:
    for row, address in enumerate(_strided(builder, data, index, stride, 4, _QUAD)):
        builder.store(shuffle(builder, value, value, range(4 * row, 4 * row + 4)), address, align=4)


@operation(types.UniTuple(vector, LANES), "aii")
def load_transposed(builder: Any, data: Any, index: Any, stride: Any) -> Any:
    """The 16 columns of 16 rows."""
    rows = [builder.load(address, align=4) for address in _strided(builder, data, index, stride, LANES, FLOATS)]
    return cgutils.pack_array(builder, _transposed(builder, rows))


@operation(types.none, "aii-")
def store_transposed(builder: Any, data: Any, index: Any, stride: Any, columns: Any) -> None:
    rows = _transposed(builder, cgutils.unpack_tuple(builder, columns))
    for row, address in zip(rows, _strided(builder, data, index, stride, LANES, FLOATS), strict=True):
        builder.store(row, address, align=4)


@operation(_HELD_VECTORS, "ai")
def load_vectors(builder: Any, data: Any, index: Any) -> Any:
    """HELD vectors in a row, as a tuple, which stays in registers."""
    addresses = _strided(builder, data, index, LONG(LANES), HELD, FLOATS)
    return cgutils.pack_array(builder, [builder.load(address, align=4) for address in addresses])


@operation(types.none, "ai-")
def store_vectors(builder: Any, data: Any, index: Any, vectors: Any) -> None:
    addresses = _strided(builder, data, index, LONG(LANES), HELD, FLOATS)
    for value, address in zip(cgutils.unpack_tuple(builder, vectors), addresses, strict=True):
        builder.store(value, address, align=4)


def _times_elements(builder: Any, vectors: list[Any], data: Any, index: Any) -> list[Any]:
    addresses = _strided(builder, data, index, LONG(1), len(vectors), FLOAT)
    factors = (broadcast(builder, builder.load(address)) for address in addresses)
    return [builder.fmul(value, factor, flags=FUSE) for value, factor in zip(vectors, factors, strict=True)]


@operation(_HELD_VECTORS, "-vai")
def add_weighted(builder: Any, totals: Any, weight: Any, data: Any, index: Any) -> Any:
    """totals[i] + weight · data[index + i], for a tuple of HELD vectors."""
    products = _times_elements(builder, [weight] * HELD, data, index)
    terms = zip(cgutils.unpack_tuple(builder, totals), products, strict=True)
    return cgutils.pack_array(builder, [builder.fadd(total, term, flags=FUSE) for total, term in terms])


@operation(vector, "-ai")
def combine(builder: Any, vectors: Any, data: Any, index: Any) -> Any:
    """Σ vectors[i] · data[index + i], for a tuple of vectors."""
    terms = _times_elements(builder, cgutils.unpack_tuple(builder, vectors), data, index)
    chains = terms[:2]  # two, so that each addition need not wait for the last
    for position, term in enumerate(terms[2:]):
        chains[position % 2] = builder.fadd(chains[position % 2], term, flags=FUSE)
    return builder.fadd(*chains)
