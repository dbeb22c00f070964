"""Machine code for a recorded formula, by the LLVM that numba brings, run on numba's threads."""

import math
from collections.abc import Callable, Sequence
from typing import Any, cast

import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from .atomics import fetch_and_add
from .graph import Graph, Node
from .kernels import kernel, worker
from .program import Slot
from .simd import FUSE, LANES

CHUNK = 64 * LANES  # elements a call; sums are kept per chunk, so they do not depend on the thread count
_AT_ONCE = 2  # chunks that a thread takes

_FLOAT, _INT, _INDEX = ir.FloatType(), ir.IntType(32), ir.IntType(64)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)
_HALVES = ir.VectorType(ir.IntType(16), LANES)
# kernel(address of the table of plane addresses, first element, last element + 1, address of the sums)
_SIGNATURE = ir.FunctionType(ir.VoidType(), [_INDEX] * 4)


class Kernel:
    """Reads nodes labelled with their slot: "plane" holds a value per element, "half" too but as float16, and
    "uniform" one for all.

    Writes `stores` to their slots and adds up `sums`. Where `gate` is not positive, all results are zero.
    """

    def __init__(self, graph: Graph, stores: dict[Slot, Node], sums: Sequence[Node], gate: Node | None) -> None:
        numba.get_num_threads()  # numba sets LLVM's native target up on first use
        module = ir.Module()
        _emit_loop(ir.Function(module, _SIGNATURE, "kernel"), graph, stores, sums, gate)
        cpu = numba.config.CPU_NAME  # type: ignore[attr-defined]
        features = "" if cpu else numba.core.codegen.get_host_cpu_features()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(cpu or llvm.get_host_cpu_name(), features, opt=2, jit=True)
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
        self._engine.finalize_object()
        self._address = self._engine.get_function_address("kernel")
        self._sum_count = len(sums)

    def __call__(self, slots: Sequence[int], count: int) -> np.ndarray:
        """Run over `count` ≥ LANES elements, given each slot's address. Returns the sums."""
        return _run_chunks(self._address, np.array(slots, np.int64), count, self._sum_count, numba.get_num_threads())


@intrinsic
def _call(_typing: Any, function: Any, table: Any, start: Any, stop: Any, sums: Any) -> Any:
    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        builder.call(builder.inttoptr(arguments[0], _SIGNATURE.as_pointer()), arguments[1:])

    return numba.void(*[numba.int64] * 5), generate


@worker
def _take_chunks(function: int, table: int, count: int, partial: np.ndarray, sums: int, taken: np.ndarray) -> None:
    """As they come: the subject is rarely spread evenly, and a thread may be slow to wake. `partial` is at `sums`."""
    chunks = len(partial)
    while True:
        first = fetch_and_add(taken, 0, _AT_ONCE)
        if first >= chunks:
            return
        for chunk in range(first, min(first + _AT_ONCE, chunks)):
            stop = count if chunk == chunks - 1 else (chunk + 1) * CHUNK
            _call(function, table, chunk * CHUNK, stop, sums + chunk * partial.strides[0])  # type: ignore[call-arg]


@kernel
def _run_chunks(function: int, table: np.ndarray, count: int, sum_count: int, threads: int) -> np.ndarray:
    chunks = max(count // CHUNK, 1)
    partial, taken = np.empty((chunks, sum_count + 1), np.float32), np.empty(1, np.int64)
    taken[0], slots, rows = 0, np.int64(table.ctypes.data), np.int64(partial.ctypes.data)
    if chunks <= _AT_ONCE:
        _take_chunks(function, slots, count, partial, rows, taken)
    else:
        for _ in numba.prange(threads):  # type: ignore[attr-defined]
            _take_chunks(function, slots, count, partial, rows, taken)
    sums = np.empty(sum_count, np.float32)
    for index in range(sum_count):
        total = 0.0
        for row in range(chunks):
            total += partial[row, index]
        sums[index] = total
    return sums


def _emit_loop(
    function: ir.Function, graph: Graph, stores: dict[Slot, Node], sums: Sequence[Node], gate: Node | None
) -> None:
    table, start, stop, sums_address = function.args
    entry, head, body, skip, tail, done = (function.append_basic_block() for _ in range(6))
    builder = ir.IRBuilder(entry)
    totals = [builder.alloca(_FLOATS) for _ in sums]
    for total in totals:
        builder.store(_floats(0.0), total)
    builder.branch(head)

    builder.position_at_end(head)
    position = builder.phi(_INDEX)
    # The last vector steps back to end on the last element; the sums leave out the lanes that it repeats.
    last = builder.sub(stop, _INDEX(LANES))
    first = builder.select(builder.icmp_signed("<", position, last), position, last)

    def pointer(slot: Slot, kind: ir.Type, element: ir.Value, size: int = 4) -> ir.Value:
        base = builder.load(builder.inttoptr(builder.add(table, _INDEX(8 * slot.number)), _INDEX.as_pointer()))
        return builder.inttoptr(builder.add(base, builder.mul(element, _INDEX(size * slot.step))), kind.as_pointer())

    def lane_pointers(slot: Slot) -> list[ir.Value]:
        start = pointer(slot, _FLOAT, first)
        return [builder.gep(start, [_INDEX(lane * slot.step)]) for lane in range(LANES)]

    def load(node: Node) -> ir.Value:
        slot = cast(Slot, node.label)
        if node.op == "uniform":
            return _spread(builder, builder.load(pointer(slot, _FLOAT, _INDEX(0))), _FLOATS)
        if node.op == "half":
            return _widen(builder, builder.load(pointer(slot, _HALVES, first, 2), align=2))
        if slot.step == 1:
            return builder.load(pointer(slot, _FLOATS, first), align=4)
        vector = _FLOATS(ir.Undefined)
        for lane, source in enumerate(lane_pointers(slot)):
            vector = builder.insert_element(vector, builder.load(source), _INT(lane))
        return vector

    def store(value: ir.Value, slot: Slot) -> None:
        if slot.step == 1:
            builder.store(value, pointer(slot, _FLOATS, first), align=4)
        else:
            for lane, target in enumerate(lane_pointers(slot)):
                builder.store(builder.extract_element(value, _INT(lane)), target)

    is_open = builder.fcmp_ordered(">", load(gate) if gate else _floats(1.0), _floats(0.0))
    any_open = builder.icmp_unsigned("!=", builder.bitcast(is_open, ir.IntType(LANES)), ir.IntType(LANES)(0))
    builder.cbranch(any_open, body, skip)

    builder.position_at_end(body)
    values: dict[int, ir.Value] = {}
    for node in graph.ancestors([*stores.values(), *sums]):
        values[node.index] = _emit_node(builder, node, [values[x.index] for x in node.operands], load)
    for slot, node in stores.items():
        store(builder.select(is_open, values[node.index], _floats(0.0)), slot)
    repeated = _spread(builder, builder.trunc(builder.sub(position, first), _INT), _INTS)
    counted = builder.and_(is_open, builder.icmp_signed(">=", _INTS(list(range(LANES))), repeated))
    for total, node in zip(totals, sums, strict=True):
        term = builder.select(counted, values[node.index], _floats(0.0))
        builder.store(builder.fadd(builder.load(total), term), total)
    builder.branch(tail)

    builder.position_at_end(skip)
    for slot in stores if gate else ():
        store(_floats(0.0), slot)
    builder.branch(tail)

    builder.position_at_end(tail)
    following = builder.add(position, _INDEX(LANES))
    position.add_incoming(start, entry)
    position.add_incoming(following, tail)
    builder.cbranch(builder.icmp_signed("<", following, stop), head, done)

    builder.position_at_end(done)
    for index, total in enumerate(totals):
        lanes = builder.load(total)
        for shift in (8, 4, 2, 1):
            turned = builder.shuffle_vector(lanes, lanes, _INTS([(lane + shift) % LANES for lane in range(LANES)]))
            lanes = builder.fadd(lanes, turned)
        target = builder.inttoptr(builder.add(sums_address, _INDEX(4 * index)), _FLOAT.as_pointer())
        builder.store(builder.extract_element(lanes, _INT(0)), target)
    builder.ret_void()


def _emit_node(builder: ir.IRBuilder, node: Node, x: list[ir.Value], load: Callable[[Node], ir.Value]) -> ir.Value:
    match node.op:
        case "plane" | "half" | "uniform":
            return load(node)
        case "constant":
            return _floats(node.label)
        case "add" | "sub" | "mul":
            return getattr(builder, "f" + node.op)(*x, flags=FUSE)
        case "reciprocal":
            return builder.fdiv(_floats(1.0), x[0])
        case "greater":
            return builder.fcmp_ordered(">", *x)
        case "select":
            return builder.select(*x)
        case "detach":
            return x[0]
        case "sqrt":
            name, kind = f"llvm.sqrt.v{LANES}f32", ir.FunctionType(_FLOATS, [_FLOATS])
            return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, kind, name), x)
        case "exp":
            return _exp(builder, x[0])
        case "log":
            return _log(builder, x[0])
    raise NotImplementedError(node.op)


def _floats(value: object) -> ir.Constant:
    return _FLOATS([value] * LANES)


def _ints(value: int) -> ir.Constant:
    return _INTS([value] * LANES)


def _spread(builder: ir.IRBuilder, value: ir.Value, kind: ir.VectorType) -> ir.Value:
    vector = builder.insert_element(kind(ir.Undefined), value, _INT(0))
    return builder.shuffle_vector(vector, vector, _ints(0))


def _widen(builder: ir.IRBuilder, halves: ir.Value) -> ir.Value:
    """Finite float16 to float32, in integer operations that every CPU has. Values under 2⁻¹⁴ become zero."""
    bits = builder.sext(halves, _INTS)
    size = builder.and_(bits, _ints(0x7FFF))
    widened = builder.add(builder.shl(size, _ints(13)), _ints((127 - 15) << 23))
    signed = builder.bitcast(builder.or_(widened, builder.and_(bits, _ints(-(2**31)))), _FLOATS)
    return builder.select(builder.icmp_signed("<", size, _ints(0x400)), _floats(0.0), signed)


def _polynomial(builder: ir.IRBuilder, x: ir.Value, coefficients: Sequence[float]) -> ir.Value:
    total = _floats(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        total = builder.fadd(builder.fmul(total, x, flags=FUSE), _floats(coefficient), flags=FUSE)
    return total


def _exp(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """2^n · e^r with |r| ≤ ln 2 / 2. Arguments stop at ±60, which keeps later products clear of denormals."""
    for relation, limit in (("<", -60.0), (">", 60.0)):
        x = builder.select(builder.fcmp_ordered(relation, x, _floats(limit)), _floats(limit), x)
    biased = builder.fptosi(builder.fadd(builder.fmul(x, _floats(1 / math.log(2))), _floats(127.5)), _INTS)
    whole = builder.sitofp(builder.sub(biased, _ints(127)), _FLOATS)
    rest = builder.fsub(x, builder.fmul(whole, _floats(math.log(2)), flags=FUSE), flags=FUSE)
    series = _polynomial(builder, rest, [1 / math.factorial(k) for k in range(7)])
    return builder.fmul(series, builder.bitcast(builder.shl(biased, _ints(23)), _FLOATS))


def _log(builder: ir.IRBuilder, x: ir.Value) -> ir.Value:
    """n ln 2 + 2 artanh((m - 1) / (m + 1)) for x = m · 2^n with m between √½ and √2. For positive x."""
    bits = builder.bitcast(x, _INTS)
    whole = builder.ashr(builder.sub(bits, _ints(int(np.float32(0.5**0.5).view(np.int32)))), _ints(23))
    mantissa = builder.bitcast(builder.sub(bits, builder.shl(whole, _ints(23))), _FLOATS)
    ratio = builder.fdiv(builder.fsub(mantissa, _floats(1.0)), builder.fadd(mantissa, _floats(1.0)))
    series = builder.fmul(ratio, _polynomial(builder, builder.fmul(ratio, ratio), [2, 2 / 3, 2 / 5, 2 / 7, 2 / 9]))
    return builder.fadd(series, builder.fmul(builder.sitofp(whole, _FLOATS), _floats(math.log(2))))
