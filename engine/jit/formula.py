"""`Formula`: one elementwise function that runs fused where its device has a back end, and else as plain torch."""

from __future__ import annotations

import threading
from collections.abc import Callable, Sequence
from functools import partial, update_wrapper
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor

from .cpu_launch import CpuLaunch
from .graph import Graph, Node
from .planes import Planes
from .program import Argument, BackEnd, Launch, Program, Slot, is_table
from .transfers import upload

BACK_ENDS: dict[torch.device, BackEnd] = {torch.device("cpu"): CpuLaunch}  # a card joins in `cuda_check.py`

_KINDS = {(torch.float32, True): "plane", (torch.float16, True): "half", (torch.float32, False): "uniform"}


class _Group(NamedTuple):
    """How the channels of one argument or result lie in memory."""

    channels: int
    kind: str  # of the nodes that read them, or "numbers"
    step: int = 1  # floats from one element to the next: `channels` in the transpose of a table [N, C]


_Layout = tuple[_Group, ...]
_Function = Callable[..., Sequence[Planes]]


class Formula:
    """Wraps a function from groups of planes to groups of planes; it may use what `Node` offers.

    Call it with float32 tensors [C, ...] of one shape after the first axis. Values that all elements share may
    follow as tensors [C] or tuples of numbers; planes that need no gradient may be float16. The function gets each
    as C planes. The groups that it returns come back as [C, ...], except that with `summed` the last comes back added
    up, as [C]. With `gated`, everything is zero where the first plane of all is not positive, and the kernels skip
    the work there. Transposed tables [N, C] are read in place; with `tables` the results are such too.
    """

    def __init__(self, function: _Function, *, gated: bool = False, summed: bool = False, tables: bool = False) -> None:
        self.function, self.gated, self.summed, self.tables = function, gated, summed, tables
        self._traces: dict[tuple[BackEnd, _Layout], _Trace] = {}
        self._variants: dict[object, Formula] = {}

    def given(self, options: object) -> Formula:
        """The formula of a function that takes `options` first. Their numbers are compiled in."""
        if options not in self._variants:
            function = update_wrapper(partial(self.function, options), self.function)
            self._variants[options] = Formula(function, gated=self.gated, summed=self.summed, tables=self.tables)
        return self._variants[options]

    def __call__(self, first: Tensor, *others: Argument) -> tuple[Tensor, ...]:
        device, shape = first.device, first.shape[1:]
        back_end = BACK_ENDS.get(device)
        if back_end is None or 0 in shape:
            return self.plain(first, *others)
        needs_gradient = first.requires_grad
        for other in others:  # the kernel reads raw memory
            if not isinstance(other, tuple):
                if other.ndim > 1 and other.shape[1:] != shape:
                    raise ValueError(f"{tuple(other.shape)} does not go with {tuple(first.shape)}")
                if other.device != device:
                    raise ValueError(f"A tensor on {other.device} does not go with one on {device}")
                needs_gradient |= other.requires_grad
        arguments = [_readable(argument) for argument in (first, *others)]
        key = back_end, _layout_of(arguments)
        trace = self._traces.get(key) or self._traces.setdefault(key, _Trace(self, *key))
        if needs_gradient and torch.is_grad_enabled():
            return _Fused.apply(trace, *arguments)
        return trace.forward(arguments)

    def plain(self, first: Tensor, *others: Argument) -> tuple[Tensor, ...]:
        """The same in torch operations."""
        tensors = (upload(x, first.device) if isinstance(x, tuple) else x.float() for x in (first, *others))
        groups = self.function(*(tensor.unbind() for tensor in tensors))
        results = [torch.stack([plane.expand(first.shape[1:]) for plane in group]) for group in groups]
        if self.gated:
            results = [result.where(first[0] > 0, 0.0) for result in results]
        if self.tables:
            results = [result.T.contiguous().T for result in results]
        if self.summed:
            results[-1] = results[-1].flatten(1).sum(1)
        return tuple(results)


class _Trace:
    """A formula recorded for one layout of arguments. Slots are numbered in the order of the arguments."""

    def __init__(self, formula: Formula, back_end: BackEnd, layout: _Layout) -> None:
        self.formula, self.back_end, self.layout, self.graph = formula, back_end, layout, Graph()
        self.inputs = self._declare(layout, 0)
        self.results: Any = formula.function(*self.inputs)
        groups = [_Group(len(nodes), "plane", len(nodes) if formula.tables else 1) for nodes in self.results]
        if formula.summed:
            groups[-1] = _Group(groups[-1].channels, "uniform")
        self.result_layout = tuple(groups)
        self._launches: dict[object, Launch] = {}
        self._extending = threading.Lock()  # the graph, by one thread at a time

    def _declare(self, layout: _Layout, first_slot: int) -> list[tuple[Node, ...]]:
        groups = []
        for channels, kind, step in layout:
            op, slots = "uniform" if kind == "numbers" else kind, range(first_slot, first_slot + channels)
            groups.append(tuple(self.graph.node(op, label=Slot(slot, step)) for slot in slots))
            first_slot += channels
        return groups

    def _compile(self, results: Sequence[Node], layout: _Layout, seeds: Sequence[Node] = ()) -> Launch:
        inputs = [*_joined(self.inputs), *seeds]
        stores: dict[Slot, Node] = {}
        sums = []
        for node, group in zip(results, _by_channel(layout), strict=True):
            if group.kind == "uniform":
                sums.append(node)
            else:
                stores[Slot(len(inputs) + len(stores), group.step)] = node
        numbers = frozenset(slot for slot, group in enumerate(_by_channel(self.layout)) if group.kind == "numbers")
        gate = inputs[0] if self.formula.gated else None
        return self.back_end(Program(self.graph, inputs, numbers, stores, sums, gate))

    def forward(self, arguments: Sequence[Argument]) -> tuple[Tensor, ...]:
        with self._extending:
            if "forward" not in self._launches:
                self._launches["forward"] = self._compile(_joined(self.results), self.result_layout)
        return _run(self._launches["forward"], arguments, self.result_layout)

    def backward(
        self, arguments: Sequence[Argument], upstream: Sequence[Tensor | None], wanted: tuple[bool, ...]
    ) -> list[Tensor | None]:
        given = tuple(gradient is not None for gradient in upstream)
        seeds = [_readable(gradient) for gradient in upstream if gradient is not None]
        layout, key = tuple(_chosen(self.layout, wanted)), (given, wanted, _layout_of(seeds))
        with self._extending:
            if key not in self._launches:
                seed_nodes = _joined(self._declare(_layout_of(seeds), len(_joined(self.inputs))))
                results, inputs = _joined(_chosen(self.results, given)), _joined(_chosen(self.inputs, wanted))
                gradients = self.graph.gradients(results, seed_nodes, inputs)
                self._launches[key] = self._compile(gradients, layout, seed_nodes)
        found = iter(_run(self._launches[key], [*arguments, *seeds], layout))
        return [next(found) if want else None for want in wanted]


def _chosen(items: Sequence[Any], flags: Sequence[bool]) -> list[Any]:
    return [item for item, flag in zip(items, flags, strict=True) if flag]


def _joined(groups: Sequence[Sequence[Node]]) -> list[Node]:
    return [node for group in groups for node in group]


def _by_channel(layout: _Layout) -> list[_Group]:
    return [group for group in layout for _ in range(group.channels)]


def _readable(x: Argument) -> Argument:
    """Numbers, contiguous planes, which may lie anywhere, or a transposed table."""
    return x if isinstance(x, tuple) or x.is_contiguous() or is_table(x) or x[0].is_contiguous() else x.contiguous()


def _layout_of(arguments: Sequence[Argument]) -> _Layout:
    return tuple(
        _Group(len(x), "numbers")
        if isinstance(x, tuple)
        else _Group(x.shape[0], _KINDS[x.dtype, x.ndim > 1], x.shape[0] if is_table(x) else 1)
        for x in arguments
    )


def _run(launch: Launch, arguments: Sequence[Argument], layout: _Layout) -> tuple[Tensor, ...]:
    first = cast(Tensor, arguments[0])
    shape, empty = first.shape[1:], partial(torch.empty, device=first.device)
    sizes = [(channels, step) for channels, kind, step in layout if kind != "uniform"]
    planes = [empty(count, *shape) if step == 1 else empty(*shape, count).T for count, step in sizes]
    sums = launch(arguments, planes)
    if sums is None:
        return tuple(planes)
    lengths = [group.channels for group in layout if group.kind == "uniform"]
    stored, summed = iter(planes), iter(sums.split_with_sizes(lengths) if len(lengths) > 1 else [sums])
    return tuple(next(summed if group.kind == "uniform" else stored) for group in layout)


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, trace: _Trace, *arguments: Argument) -> tuple[Tensor, ...]:
        # The backward kernel computes the forward values again: cheaper than writing them to memory.
        ctx.trace, ctx.arguments = trace, arguments
        ctx.set_materialize_grads(False)
        return trace.forward(arguments)

    @staticmethod
    def backward(ctx: Any, *upstream: Tensor | None) -> tuple[Tensor | None, ...]:
        return None, *ctx.trace.backward(ctx.arguments, upstream, tuple(ctx.needs_input_grad[1:]))
