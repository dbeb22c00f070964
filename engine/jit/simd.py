"""Vectors of 16 floats for numba, as portable LLVM: one register with AVX-512, two with AVX2, four with NEON or SSE.

Vectors take + - * / and comparisons, with each other or with numbers; comparisons give masks, which take & | ~.
Loads and stores count elements from the start of a C-contiguous array of any shape. See `bounds.py` for checks.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from .bounds import CheckedBuilder

LANES = 16
_FEATURES = getattr(config, "CPU_FEATURES", None)
WIDE = "+avx512f" in (codegen.get_host_cpu_features() if _FEATURES is None else _FEATURES)  # a vector is one register

FLOAT, INT, LONG = ir.FloatType(), ir.IntType(32), ir.IntType(64)
FLOATS, _INTS, _BITS = (ir.VectorType(element, LANES) for element in (FLOAT, INT, ir.IntType(1)))
FUSE = ("contract",)  # allows fused multiply-add but, unlike fast-math, keeps NaN meaningful


class _VectorType(types.Type):
    pass


class _MaskType(types.Type):
    pass


vector, mask = _VectorType(f"{__name__}.vector"), _MaskType(f"{__name__}.mask")
register_model(_VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, FLOATS))
register_model(_MaskType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _BITS))


def shuffle(builder: Any, first: Any, second: Any, lanes: Iterable[int]) -> Any:
    picks = list(lanes)
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT, len(picks)), picks))


def broadcast(builder: Any, scalar: Any) -> Any:
    single = builder.insert_element(ir.VectorType(scalar.type, LANES)(ir.Undefined), scalar, INT(0))
    return shuffle(builder, single, single, [0] * LANES)


def _floats(value: float) -> Any:
    return FLOATS([value] * LANES)


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _lowering(emit: Callable[..., Any], kinds: str) -> Callable[..., Any]:
    """Calls `emit(builder, *values)`. A letter of `kinds` each: v vector or number, i index, a array, - as it is."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, emitter = [], builder
        for kind, given, value in zip(kinds, signature.args, arguments, strict=True):
            if kind == "v" and given != vector:
                value = broadcast(builder, context.cast(builder, value, given, types.float32))
            elif kind == "i":
                value = context.cast(builder, value, given, types.int64)
            elif kind == "a":
                array = context.make_array(given)(context, builder, value)
                value = array.data
                if config.BOUNDSCHECK:  # type: ignore[attr-defined]
                    emitter = CheckedBuilder(context, builder, array, emit.__name__)
            values.append(value)
        result = emit(emitter, *values)
        return context.get_dummy_value() if signature.return_type == types.none else result

    return lower


def operation(result: Any, kinds: str) -> Callable[[Callable[..., Any]], Any]:
    """Makes a function that emits LLVM callable from kernels, without its first argument."""

    def define(emit: Callable[..., Any]) -> Any:
        def typed(*given: Any) -> Any:
            return result(*given), _lowering(emit, kinds)

        # numba reads the number of arguments from the signature.
        typer = [
            lambda context, a: typed(a),
            lambda context, a, b: typed(a, b),
            lambda context, a, b, c: typed(a, b, c),
            lambda context, a, b, c, d: typed(a, b, c, d),
        ][len(kinds) - 1]
        typer.__name__, typer.__doc__ = emit.__name__, emit.__doc__
        return intrinsic(typer)

    return define


def _binary(functions: Iterable[Any], operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    def typer(left: Any, right: Any) -> Any:
        return result if operand in (left, right) else None

    own = type(operand)
    pairs = [(own, own), (own, types.Number), (types.Number, own)] if operand == vector else [(own, own)]
    for function in functions:
        type_callable(function)(lambda context: typer)
        for pair in pairs:
            lower_builtin(function, *pair)(_lowering(emit, "vv" if operand == vector else "--"))


def _unary(function: Any, operand: Any, emit: Callable[..., Any]) -> None:
    type_callable(function)(lambda context: lambda value: operand if value == operand else None)
    lower_builtin(function, type(operand))(_lowering(emit, "-"))


_binary([operator.add, operator.iadd], vector, vector, lambda builder, a, b: builder.fadd(a, b, flags=FUSE))
_binary([operator.sub, operator.isub], vector, vector, lambda builder, a, b: builder.fsub(a, b, flags=FUSE))
_binary([operator.mul, operator.imul], vector, vector, lambda builder, a, b: builder.fmul(a, b, flags=FUSE))
_binary([operator.truediv], vector, vector, lambda builder, a, b: builder.fdiv(a, b))
# Every comparison with NaN is false.
_binary([operator.lt], vector, mask, lambda builder, a, b: builder.fcmp_ordered("<", a, b))
_binary([operator.le], vector, mask, lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
_binary([operator.gt], vector, mask, lambda builder, a, b: builder.fcmp_ordered(">", a, b))
_binary([operator.ge], vector, mask, lambda builder, a, b: builder.fcmp_ordered(">=", a, b))
_binary([operator.and_], mask, mask, lambda builder, a, b: builder.and_(a, b))
_binary([operator.or_], mask, mask, lambda builder, a, b: builder.or_(a, b))
_unary(operator.invert, mask, lambda builder, a: builder.xor(a, _BITS([1] * LANES)))
_unary(operator.neg, vector, lambda builder, a: builder.fsub(_floats(-0.0), a))
_unary(abs, vector, lambda builder, a: call(builder, "llvm.fabs.v16f32", FLOATS, a))


@operation(vector, "v")
def splat(builder: Any, value: Any) -> Any:
    return value


@operation(vector, "-vv")
def where(builder: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return builder.select(condition, chosen, otherwise)


@operation(mask, "vv")
def equal(builder: Any, a: Any, b: Any) -> Any:
    return builder.fcmp_ordered("==", a, b)


@operation(vector, "vv")
def minimum(builder: Any, a: Any, b: Any) -> Any:
    """Gives `b` where either is NaN."""
    return builder.select(builder.fcmp_ordered("<", a, b), a, b)


@operation(vector, "vv")
def maximum(builder: Any, a: Any, b: Any) -> Any:
    """Gives `b` where either is NaN."""
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


@operation(vector, "v")
def sqrt(builder: Any, value: Any) -> Any:
    return call(builder, "llvm.sqrt.v16f32", FLOATS, value)


@operation(vector, "v")
def floor(builder: Any, value: Any) -> Any:
    return call(builder, "llvm.floor.v16f32", FLOATS, value)


@operation(vector, "v")
def ceil(builder: Any, value: Any) -> Any:
    return call(builder, "llvm.ceil.v16f32", FLOATS, value)


@operation(vector, "v")
def exp2(builder: Any, power: Any) -> Any:
    """2 to a power between -120 and 120, within 3 parts in 10 million."""
    rounder = _floats(1.5 * 2**23)  # adding it leaves the nearest integer in the low bits
    shifted = builder.fadd(power, rounder)
    fraction = builder.fsub(power, builder.fsub(shifted, rounder))
    series = _floats(1.3264727e-3)
    for coefficient in (9.6715129e-3, 5.5507337e-2, 2.4022242e-1, 6.9314698e-1, 1.0):
        series = builder.fadd(builder.fmul(series, fraction, flags=FUSE), _floats(coefficient), flags=FUSE)
    exponent = builder.shl(builder.bitcast(shifted, _INTS), _INTS([23] * LANES))
    return builder.bitcast(builder.add(builder.bitcast(series, _INTS), exponent), FLOATS)


@operation(vector, "v")
def log2_bound(builder: Any, value: Any) -> Any:
    """At least the base-2 logarithm of a positive value, and less than 0.09 above it."""
    bits = builder.sitofp(builder.bitcast(value, _INTS), FLOATS)
    return builder.fsub(builder.fmul(bits, _floats(2.0**-23)), _floats(127 - 0.087))


@operation(types.int64, "-")
def to_bits(builder: Any, condition: Any) -> Any:
    """A mask as an integer, one bit a lane."""
    return builder.zext(builder.bitcast(condition, ir.IntType(LANES)), LONG)


@operation(mask, "i")
def from_bits(builder: Any, bits: Any) -> Any:
    return builder.bitcast(builder.trunc(bits, ir.IntType(LANES)), _BITS)


@operation(vector, "-")
def lane_sums(builder: Any, vectors: Any) -> Any:
    """Lane i is the sum of the lanes of vector i, of a tuple of up to 16. Any further lanes mean nothing."""
    # The rounds with the most work stay inside groups of four lanes, where shuffles are cheap on every processor.
    rounds = [
        ([group + lane for group in range(0, LANES, 4) for lane in (0, LANES, 1, LANES + 1)], 2),
        ([group + lane for group in range(0, LANES, 4) for lane in (0, 1, LANES, LANES + 1)], 2),
        *[([group + lane for group in range(0, 2 * LANES, 8) for lane in range(4)], 4)] * 2,
    ]
    rows = cgutils.unpack_tuple(builder, vectors)
    if not WIDE:  # Adding a vector's two registers takes no shuffle, and leaves half the work.
        low, rounds = [*range(8), *range(LANES, LANES + 8)], rounds[:2]
        high, spare = [lane + 8 for lane in low], [FLOATS(ir.Undefined)] * 8
        pairs = zip(rows[:8], rows[8:] + spare, strict=False)
        rows = [builder.fadd(shuffle(builder, a, b, low), shuffle(builder, a, b, high), flags=FUSE) for a, b in pairs]
        rounds.append(([group + lane for group in (0, LANES, 8, LANES + 8) for lane in range(4)], 4))
    for low, step in rounds:
        high = [lane + step for lane in low]
        pairs = zip(rows[::2], [*rows[1::2], rows[-1]], strict=False)
        rows = [builder.fadd(shuffle(builder, a, b, low), shuffle(builder, a, b, high)) for a, b in pairs]
    return rows[0]


@operation(types.int64, "i")
def count_bits(builder: Any, bits: Any) -> Any:
    return builder.ctpop(bits)


@operation(types.int64, "i")
def lowest_bit(builder: Any, bits: Any) -> Any:
    """The position of the lowest set bit."""
    return builder.cttz(bits, ir.IntType(1)(1))


def pointer(builder: Any, data: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer())


@operation(vector, "ai")
def load(builder: Any, data: Any, index: Any) -> Any:
    return builder.load(pointer(builder, data, index, FLOATS), align=4)


@operation(types.none, "aiv")
def store(builder: Any, data: Any, index: Any, value: Any) -> None:
    builder.store(value, pointer(builder, data, index, FLOATS), align=4)


@operation(vector, "ai")
def load_one(builder: Any, data: Any, index: Any) -> Any:
    """One element in every lane."""
    return broadcast(builder, builder.load(pointer(builder, data, index, FLOAT)))
