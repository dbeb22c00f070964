"""CUDA C for a recorded formula.

It needs no header, which NVRTC would not find, and its threads never talk to each other: each writes its own share of
the sums. So the sums are the same on every run, and a test can run the threads one after the other on the CPU.
"""

import math
import struct
from typing import cast

import numpy as np

from .graph import Node
from .program import Program, Slot

NAME = "formula"
BLOCK = 128  # threads; even at 255 registers each, that fits any card

_EXPRESSIONS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "reciprocal": "1.0f / {}",
    "greater": "{} > {}",
    "select": "{} ? {} : {}",
    "detach": "{}",
    "sqrt": "sqrtf({})",
    "exp": "expf({0} < -60.0f ? -60.0f : {0} > 60.0f ? 60.0f : {0})",  # as on the CPU: a sigmoid's slope stays finite
    "log": "logf({})",
}

_SOURCE = """\
struct Arguments {{
{fields}
  float* shares;  // [sums, threads]
  int count;
}};

// Finite float16. The factor is 2 to the difference of the exponents' biases.
static __device__ float widen(unsigned int bits) {{
  return __uint_as_float((bits & 0x8000u) << 16 | (bits & 0x7FFFu) << 13) * __uint_as_float(0x77800000u);
}}

extern "C" __global__ void __launch_bounds__({block}) {name}(const Arguments a) {{
  const int thread = blockIdx.x * blockDim.x + threadIdx.x, threads = gridDim.x * blockDim.x;
{before}
  for (int i = thread; i < a.count; i += threads) {{
{body}
  }}
{after}
}}
"""


def cuda_source(program: Program) -> str:
    """One kernel, which takes one `argument_layout` and works with any number of blocks."""
    stores, sums, gate = program.stores, program.sums, program.gate
    types = {"plane": "const float*", "uniform": "const float*", "half": "const unsigned short*"}
    kinds = ["float" if slot in program.numbers else types[node.op] for slot, node in enumerate(program.inputs)]
    body = []
    if gate:
        zeros = "".join(f"{_element(slot)} = 0.0f; " for slot in stores)
        body.append(f"if (!({_expression(gate, program)} > 0.0f)) {{ {zeros}continue; }}")
    for node in program.graph.ancestors([*stores.values(), *sums]):
        kind = "bool" if node.op == "greater" else "float"
        body.append(f"const {kind} v{node.index} = {_expression(node, program)};")
    body += [f"{_element(slot)} = v{node.index};" for slot, node in stores.items()]
    body += [f"sum{index} += v{node.index};" for index, node in enumerate(sums)]
    return _SOURCE.format(
        name=NAME,
        block=BLOCK,
        fields="\n".join(f"  {kind} s{slot};" for slot, kind in enumerate(kinds + ["float*"] * len(stores))),
        before="\n".join(f"  float sum{index} = 0.0f;" for index in range(len(sums))),
        body="\n".join(f"    {line}" for line in body),
        after="\n".join(f"  a.shares[{index} * threads + thread] = sum{index};" for index in range(len(sums))),
    )


def argument_layout(program: Program) -> struct.Struct:
    """Packs each slot's address or number, the shares' address and the count as the kernel's `Arguments`."""
    slots = range(len(program.inputs) + len(program.stores))
    return struct.Struct("@" + "".join("f" if slot in program.numbers else "P" for slot in slots) + "Pi0P")


def _element(slot: Slot) -> str:
    return f"a.s{slot.number}[i * {slot.step}]"


def _expression(node: Node, program: Program) -> str:
    slot = cast(Slot, node.label)
    match node.op:
        case "plane":
            return _element(slot)
        case "half":
            return f"widen({_element(slot)})"
        case "uniform":
            return f"a.s{slot.number}" if slot.number in program.numbers else f"a.s{slot.number}[0]"
        case "constant":
            value = np.float32(cast(float, node.label))
            return f"{value:.8e}f" if math.isfinite(value) else f"__uint_as_float({value.view(np.uint32)}u)"
    return _EXPRESSIONS[node.op].format(*(f"v{operand.index}" for operand in node.operands))
