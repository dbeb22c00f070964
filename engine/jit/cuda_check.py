"""A card gets fused formulas only once one that uses all they can do has given the right numbers on it."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from .cuda_code import BLOCK
from .cuda_launch import SUMMING_BLOCKS, CudaBackEnd
from .formula import BACK_ENDS, Formula
from .planes import Planes

_TOLERANCE = 1e-3  # of an array's norm


def fuse_formulas(device: torch.device) -> str | None:
    """From now on formulas run fused on this card. If they cannot, they stay plain torch, and this says why."""
    try:
        device = torch.empty(0, device=device).device  # with its index, as tensors have it
        if device not in BACK_ENDS:
            BACK_ENDS[device] = CudaBackEnd(device)
        found = _probe(probe_formula, device)
    except Exception as error:  # a missing library, a compiler too new for the card, an old driver
        reason = str(error).strip().partition("\n")[0]
        problem = f"{type(error).__name__}: {reason}"
    else:
        pairs = zip(found, _probe(probe_formula.plain, torch.device("cpu")), strict=True)
        if all((ours - expected).norm() <= _TOLERANCE * expected.norm() for ours, expected in pairs):
            return None
        problem = "a test formula gave other numbers than on the CPU"
    BACK_ENDS.pop(device, None)
    return problem


def _every_operation(gate: Planes, table: Planes, halves: Planes, shared: Planes, numbers: Planes) -> tuple[Any, ...]:
    first = (table[0] * shared[0] + 1.0).sqrt() / (table[1] + numbers[0]) - halves[0] * gate[0]
    second = (table[1] * shared[1]).exp().where(halves[1] > 0.0, (table[0] + numbers[1]).log() * first.detach())
    return (first, second), (first * first, second * second)


probe_formula = Formula(_every_operation, gated=True, summed=True)


@torch.enable_grad()
def _probe(run: Callable[..., tuple[Tensor, ...]], device: torch.device) -> list[Tensor]:
    """The results and gradients, on so many elements that some threads get two."""
    values = torch.rand(5, SUMMING_BLOCKS * BLOCK + 77, generator=torch.Generator().manual_seed(0))
    parts = values[:1] - 0.2, values[1:3].T.contiguous(), torch.tensor([0.7, -0.4])
    gate, table, shared = leaves = [part.to(device).requires_grad_() for part in parts]
    planes, sums = run(gate, table.T, (values[3:] - 0.5).half().to(device), shared, (0.5, 1.5))
    gradients = torch.autograd.grad(planes.square().sum() + sums.sum(), leaves)
    return [tensor.detach().cpu() for tensor in (planes, sums, *gradients)]
