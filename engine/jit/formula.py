"""`Formula`: one elementwise function that runs as plain torch on any device and fused on the CPU."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, update_wrapper
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .cpu_code import LANES, Kernel, Slot
from .graph import Graph, Node
from .planes import Planes

_KINDS = {(torch.float32, True): "plane", (torch.float16, True): "half", (torch.float32, False): "uniform"}


class _Group(NamedTuple):
    """How the channels of one tensor lie in memory."""

    channels: int
    kind: str  # of the nodes that read them
    step: int = 1  # floats from one element to the next: `channels` in the transpose of a table [N, C]


_Layout = tuple[_Group, ...]
_Function = Callable[..., Sequence[Planes]]


class Formula:
    """Wraps a function from groups of planes to groups of planes; it may use what `Node` offers.

    Call it with float32 tensors [C, ...] of one shape after the first axis, or [C] for values that all
    elements share; planes that need no gradient may be float16. The function gets each as C planes.
    The groups that it returns come back as [C, ...], except that with `summed` the last comes back added
    up, as [C]. With `gated`, everything is zero where the first plane of all is not positive, and the CPU
    skips the work there. Transposed tables [N, C] are read in place; with `tables` the results are such too.
    """

    def __init__(self, function: _Function, *, gated: bool = False, summed: bool = False, tables: bool = False) -> None:
        self.function, self.gated, self.summed, self.tables = function, gated, summed, tables
        self._traces: dict[_Layout, _Trace] = {}
        self._variants: dict[object, Formula] = {}

    def given(self, options: object) -> Formula:
        """The formula of a function that takes `options` first. Their numbers are compiled in."""
        if options not in self._variants:
            function = update_wrapper(partial(self.function, options), self.function)
            self._variants[options] = Formula(function, gated=self.gated, summed=self.summed, tables=self.tables)
        return self._variants[options]

    def __call__(self, *arguments: Tensor) -> tuple[Tensor, ...]:
        first = arguments[0]
        if first.device.type != "cpu" or first.numel() < LANES * len(first):
            return self.plain(*arguments)
        for argument in arguments:  # the kernel reads raw memory
            if argument.ndim > 1 and argument.shape[1:] != first.shape[1:]:
                raise ValueError(f"{tuple(argument.shape)} does not go with {tuple(first.shape)}")
        readable = [_readable(argument) for argument in arguments]
        layout = _layout_of(readable)
        if layout not in self._traces:
            self._traces[layout] = _Trace(self, layout)
        return _Fused.apply(self._traces[layout], *readable)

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


class _Trace:
    """A formula recorded for one layout of arguments. Slots are numbered in the order of the tensors passed."""

    def __init__(self, formula: Formula, layout: _Layout) -> None:
        self.formula, self.layout, self.graph = formula, layout, Graph()
        self.inputs = self._declare(layout, 0)
        self.slot_count = sum(group.channels for group in layout)
        self.results: Any = formula.function(*self.inputs)
        groups = [_Group(len(nodes), "plane", len(nodes) if formula.tables else 1) for nodes in self.results]
        if formula.summed:
            groups[-1] = _Group(groups[-1].channels, "uniform")
        self.result_layout = tuple(groups)
        self._kernels: dict[object, Kernel] = {}

    def _declare(self, layout: _Layout, first_slot: int) -> list[tuple[Node, ...]]:
        groups = []
        for channels, kind, step in layout:
            slots = range(first_slot, first_slot + channels)
            groups.append(tuple(self.graph.node(kind, label=Slot(slot, step)) for slot in slots))
            first_slot += channels
        return groups

    def _compile(self, results: Sequence[Node], layout: _Layout, first_slot: int) -> Kernel:
        stores: dict[Slot, Node] = {}
        sums = []
        by_channel = [group for group in layout for _ in range(group.channels)]
        for node, group in zip(results, by_channel, strict=True):
            if group.kind == "uniform":
                sums.append(node)
            else:
                stores[Slot(first_slot + len(stores), group.step)] = node
        return Kernel(self.graph, stores, sums, self.inputs[0][0] if self.formula.gated else None)

    def forward(self, arguments: Sequence[Tensor]) -> list[Tensor]:
        if "forward" not in self._kernels:
            self._kernels["forward"] = self._compile(_joined(self.results), self.result_layout, self.slot_count)
        return _run(self._kernels["forward"], arguments, self.result_layout)

    def backward(
        self, arguments: Sequence[Tensor], upstream: Sequence[Tensor | None], wanted: tuple[bool, ...]
    ) -> list[Tensor | None]:
        given = tuple(gradient is not None for gradient in upstream)
        seeds = [_readable(gradient) for gradient in upstream if gradient is not None]
        layout, key = tuple(_chosen(self.layout, wanted)), (given, wanted, _layout_of(seeds))
        if key not in self._kernels:
            seed_nodes = _joined(self._declare(_layout_of(seeds), self.slot_count))
            results, inputs = _joined(_chosen(self.results, given)), _joined(_chosen(self.inputs, wanted))
            gradients = self.graph.gradients(results, seed_nodes, inputs)
            self._kernels[key] = self._compile(gradients, layout, self.slot_count + len(seed_nodes))
        found = iter(_run(self._kernels[key], [*arguments, *seeds], layout))
        return [next(found) if want else None for want in wanted]


def _chosen(items: Sequence[Any], flags: Sequence[bool]) -> list[Any]:
    return [item for item, flag in zip(items, flags, strict=True) if flag]


def _joined(groups: Sequence[Sequence[Node]]) -> list[Node]:
    return [node for group in groups for node in group]


def _is_table(tensor: Tensor) -> bool:
    return tensor.dtype == torch.float32 and tensor.stride() == (1, tensor.shape[0])


def _readable(tensor: Tensor) -> Tensor:
    """Contiguous planes, which may lie anywhere, or a transposed table."""
    return tensor if tensor.is_contiguous() or _is_table(tensor) or tensor[0].is_contiguous() else tensor.contiguous()


def _layout_of(tensors: Sequence[Tensor]) -> _Layout:
    return tuple(_Group(x.shape[0], _KINDS[x.dtype, x.ndim > 1], x.shape[0] if _is_table(x) else 1) for x in tensors)


def _run(kernel: Kernel, tensors: Sequence[Tensor], layout: _Layout) -> list[Tensor]:
    shape = tensors[0].shape[1:]
    sizes = [(channels, step) for channels, kind, step in layout if kind != "uniform"]
    planes = [torch.empty(count, *shape) if step == 1 else torch.empty(*shape, count).T for count, step in sizes]
    slots: list[int] = []
    for tensor in (*tensors, *planes):
        start, stride = tensor.data_ptr(), tensor.stride(0) * tensor.element_size()
        slots += [start + channel * stride for channel in range(tensor.shape[0])]
    sums = torch.from_numpy(kernel(slots, shape.numel()))
    stored = iter(planes)
    summed = iter(sums.split_with_sizes([group.channels for group in layout if group.kind == "uniform"]))
    return [next(summed).clone() if group.kind == "uniform" else next(stored) for group in layout]


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, trace: _Trace, *arguments: Tensor) -> tuple[Tensor, ...]:
        # The backward kernel computes the forward values again: cheaper than writing them to memory.
        ctx.trace, ctx.arguments = trace, [argument.detach() for argument in arguments]
        ctx.set_materialize_grads(False)
        return tuple(trace.forward(ctx.arguments))

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor | None) -> tuple[Tensor | None, ...]:
        return None, *ctx.trace.backward(ctx.arguments, upstream, tuple(ctx.needs_input_grad[1:]))
