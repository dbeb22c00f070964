"""What a formula hands to a back end, and what it gets in return."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from torch import Tensor

from .graph import Graph, Node

Numbers = tuple[float, ...]  # values that all elements share, straight from Python: no tensor has to be sent to a card
Argument = Tensor | Numbers


class Slot(NamedTuple):
    """One channel of an argument or of a result."""

    number: int  # counted through the arguments, then the results
    step: int  # values from one element to the next


class Program(NamedTuple):
    """For each element, write `stores` to their slots and add up `sums`. Where `gate` is not positive, all are zero."""

    graph: Graph
    # Labelled with their slots, in order. A "plane" holds a value per element, a "half" too but as finite float16,
    # and a "uniform" one for all.
    inputs: Sequence[Node]
    numbers: frozenset[int]  # the slots of those uniforms that come as `Numbers`
    stores: dict[Slot, Node]
    sums: Sequence[Node]
    gate: Node | None


# Takes the arguments, of which the first has planes, and the tensors to store in. Returns the sums, if there are any.
Launch = Callable[[Sequence[Argument], Sequence[Tensor]], Tensor | None]
BackEnd = Callable[[Program], Launch]


def is_table(tensor: Tensor) -> bool:
    """Whether it is the transpose of a contiguous float32 [N, C]."""
    return tensor.stride() == (1, tensor.shape[0]) and tensor.element_size() == 4


def addresses(tensor: Tensor) -> Sequence[int]:
    """Of each channel's first value."""
    start, stride, channels = tensor.data_ptr(), tensor.stride(0) * tensor.element_size(), tensor.shape[0]
    return range(start, start + channels * stride, stride) if stride else [start] * channels
