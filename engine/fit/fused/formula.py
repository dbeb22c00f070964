"""`Formula`: one elementwise function that runs as plain torch on any device and fused on the CPU."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from .graph import Graph, Node
from .kernel import LANES, Kernel

Planes = Sequence[Tensor]
_Layout = tuple[tuple[int, str], ...]  # per argument: its channels, and the kind of node that reads them
_KINDS = {(torch.float32, True): "plane", (torch.float16, True): "half", (torch.float32, False): "uniform"}


class Formula:
    """Wraps a function from groups of planes to groups of planes; it may use what `Node` offers.

    Call it with float32 tensors [C, ...] of one shape after the first axis, or [C] for values that all
    elements share; planes that need no gradient may be float16. The function gets each as C planes.
    The groups that it returns come back as [C, ...], except that with `summed` the last comes back added
    up, as [C]. With `gated`, everything is zero where the first plane of all is not positive, and the CPU
    skips the work there.
    """

    def __init__(self, function: Callable[..., Sequence[Planes]], *, gated: bool = False, summed: bool = False) -> None:
        self.function, self.gated, self.summed = function, gated, summed
        self._traces: dict[_Layout, _Trace] = {}

    def __call__(self, *arguments: Tensor) -> tuple[Tensor, ...]:
        first = arguments[0]
        if first.device.type != "cpu" or first.numel() < LANES * len(first):
            return self.plain(*arguments)
        for argument in arguments:  # the kernel reads raw memory
            if argument.ndim > 1 and argument.shape[1:] != first.shape[1:]:
                raise ValueError(f"{tuple(argument.shape)} does not go with {tuple(first.shape)}")
        layout = tuple((len(argument), _KINDS[argument.dtype, argument.ndim > 1]) for argument in arguments)
        if layout not in self._traces:
            self._traces[layout] = _Trace(self, layout)
        return _Fused.apply(self._traces[layout], *arguments)

    def plain(self, *arguments: Tensor) -> tuple[Tensor, ...]:
        """The same in torch operations: what runs on CUDA."""
        shape = arguments[0].shape[1:]
        groups = self.function(*(argument.float().unbind() for argument in arguments))
        results = [torch.stack([plane.expand(shape) for plane in group]) for group in groups]
        if self.gated:
            results = [result.where(arguments[0][0] > 0, 0.0) for result in results]
        if self.summed:
            results[-1] = results[-1].flatten(1).sum(1)
        return tuple(results)


@dataclass(eq=False)
class _Trace:
    """A formula recorded for one layout of arguments. Slots are numbered in the order of the tensors passed."""

    formula: Formula
    layout: _Layout
    _kernels: dict[object, Kernel] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.graph = Graph()
        self.inputs = self._declare(self.layout, 0)
        self.slot_count = sum(channels for channels, _ in self.layout)
        self.results: Any = self.formula.function(*self.inputs)
        last = len(self.results) - 1
        self.result_layout = tuple(
            (len(group), "uniform" if self.formula.summed and index == last else "plane")
            for index, group in enumerate(self.results)
        )

    def _declare(self, layout: _Layout, first_slot: int) -> list[tuple[Node, ...]]:
        groups = []
        for channels, kind in layout:
            slots = range(first_slot, first_slot + channels)
            groups.append(tuple(self.graph.node(kind, label=slot) for slot in slots))
            first_slot += channels
        return groups

    def _compile(self, groups: Sequence[Sequence[Node]], layout: _Layout, first_slot: int) -> Kernel:
        stored = [node for group, (_, kind) in zip(groups, layout, strict=True) if kind != "uniform" for node in group]
        summed = [node for group, (_, kind) in zip(groups, layout, strict=True) if kind == "uniform" for node in group]
        gate = self.inputs[0][0] if self.formula.gated else None
        return Kernel(self.graph, dict(enumerate(stored, first_slot)), summed, gate)

    def forward(self, arguments: Sequence[Tensor]) -> list[Tensor]:
        if "forward" not in self._kernels:
            self._kernels["forward"] = self._compile(self.results, self.result_layout, self.slot_count)
        return _run(self._kernels["forward"], arguments, self.result_layout)

    def backward(
        self, arguments: Sequence[Tensor], upstream: Sequence[Tensor | None], wanted: tuple[bool, ...]
    ) -> list[Tensor | None]:
        given = tuple(gradient is not None for gradient in upstream)
        layout = tuple(_chosen(self.layout, wanted))
        if (given, wanted) not in self._kernels:
            seeds = _joined(self._declare(tuple(_chosen(self.result_layout, given)), self.slot_count))
            results, inputs = _joined(_chosen(self.results, given)), _joined(_chosen(self.inputs, wanted))
            gradients = iter(self.graph.gradients(results, seeds, inputs))
            groups = [[next(gradients) for _ in range(channels)] for channels, _ in layout]
            self._kernels[given, wanted] = self._compile(groups, layout, self.slot_count + len(seeds))
        tensors = [*arguments, *(_in_planes(gradient) for gradient in upstream if gradient is not None)]
        found = iter(_run(self._kernels[given, wanted], tensors, layout))
        return [next(found) if want else None for want in wanted]


def _chosen(items: Sequence[Any], flags: Sequence[bool]) -> list[Any]:
    return [item for item, flag in zip(items, flags, strict=True) if flag]


def _joined(groups: Sequence[Sequence[Node]]) -> list[Node]:
    return [node for group in groups for node in group]


def _in_planes(tensor: Tensor) -> Tensor:
    """Each plane must be contiguous, but they may lie anywhere."""
    return tensor if tensor.is_contiguous() or tensor[0].is_contiguous() else tensor.contiguous()


def _run(kernel: Kernel, tensors: Sequence[Tensor], layout: _Layout) -> list[Tensor]:
    shape = tensors[0].shape[1:]
    planes = [torch.empty(channels, *shape) for channels, kind in layout if kind != "uniform"]
    slots: list[int] = []
    for tensor in (*tensors, *planes):
        start, stride = tensor.data_ptr(), tensor.stride(0) * tensor.element_size()
        slots += [start + channel * stride for channel in range(tensor.shape[0])]
    sums = torch.from_numpy(kernel(slots, shape.numel()))
    stored = iter(planes)
    summed = iter(sums.split_with_sizes([channels for channels, kind in layout if kind == "uniform"]))
    return [next(summed).clone() if kind == "uniform" else next(stored) for _, kind in layout]


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, trace: _Trace, *arguments: Tensor) -> tuple[Tensor, ...]:
        # The backward kernel computes the forward values again: cheaper than writing them to memory.
        ctx.trace, ctx.arguments = trace, [_in_planes(argument.detach()) for argument in arguments]
        ctx.set_materialize_grads(False)
        return tuple(trace.forward(ctx.arguments))

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor | None) -> tuple[Tensor | None, ...]:
        return None, *ctx.trace.backward(ctx.arguments, upstream, tuple(ctx.needs_input_grad[1:]))
