"""The CPU's back end: tensors into the kernels of `cpu_code.py`."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .cpu_code import LANES, Kernel
from .program import Argument, Program, Slot, addresses, is_table


class CpuLaunch:
    def __init__(self, program: Program) -> None:
        self._program = program

    def __call__(self, arguments: Sequence[Argument], results: Sequence[Tensor]) -> Tensor | None:
        tensors = [torch.from_numpy(np.array(x, np.float32)) if isinstance(x, tuple) else x for x in arguments]
        count = tensors[0].shape[1:].numel()
        if count < LANES:
            sums = self._run_padded(tensors, results, count)
        else:
            sums = self._kernel([address for x in (*tensors, *results) for address in addresses(x)], count)
        return torch.from_numpy(sums) if len(sums) else None

    @cached_property
    def _kernel(self) -> Kernel:
        program = self._program
        return Kernel(program.graph, program.stores, program.sums, program.gate)

    @cached_property
    def _kernel_that_stores_its_terms(self) -> Kernel:
        program = self._program
        terms = enumerate(program.sums, len(program.inputs) + len(program.stores))
        return Kernel(program.graph, program.stores | {Slot(slot, 1): node for slot, node in terms}, [], program.gate)

    def _run_padded(self, arguments: Sequence[Tensor], results: Sequence[Tensor], count: int) -> np.ndarray:
        """A kernel works on whole vectors, so fewer elements go through copies. The padding must not be summed."""
        padded = [_padded(x, count) if x.ndim > 1 else x for x in (*arguments, *results)]
        terms = np.empty((len(self._program.sums), LANES), np.float32)
        slots = [address for x in (*padded, torch.from_numpy(terms)) for address in addresses(x)]
        self._kernel_that_stores_its_terms(slots, LANES)
        for result, wide in zip(results, padded[len(arguments) :], strict=True):
            result.numpy()[:] = wide.numpy()[:, :count].reshape(result.shape)
        return terms[:, :count].sum(1)


def _padded(planes: Tensor, count: int) -> Tensor:
    array = planes.numpy(force=True)
    wide = np.zeros((len(array), LANES), array.dtype, "F" if is_table(planes) else "C")
    wide[:, :count] = array.reshape(len(array), count)
    return torch.from_numpy(wide)
