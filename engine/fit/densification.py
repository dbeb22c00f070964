"""Where surfels are added and pruned."""

import torch
from torch import Tensor

from ..jit.formula import Formula
from ..jit.planes import Planes
from .options import FitOptions
from .parameters import Parameters
from .surfels import split_surfels


def _add_lengths(total: Planes, *gradients: Planes) -> tuple[Planes]:
    (summed,) = total
    for across, down in gradients:
        length = across.abs() + down.abs()
        summed = summed + length.where(length < 1e30, 0.0)
    return ((summed,),)


add_lengths = Formula(_add_lengths)


def with_screen_gradients(total: Tensor, gradients: list[Tensor]) -> Tensor:
    """`total` [N] plus the lengths of those `gradients` [N, 2] that are finite."""
    return add_lengths(total[None], *(gradient.T for gradient in gradients))[0][0]


@torch.no_grad()
def densify_and_prune(
    surfels: Parameters, screen_gradients: Tensor, budget: int, smallest: float, options: FitOptions
) -> None:
    """Prune faint and hidden surfels, then split those with the largest gradients until `budget` is met.

    `screen_gradients` [N] are summed over a pass through the photos. Surfels narrower than `smallest` stay whole.
    """
    seen = screen_gradients > options.hidden * screen_gradients.median()
    kept = torch.nonzero(seen & (surfels["opacity_logits"].sigmoid() > options.faint))[:, 0]
    if not len(kept):
        return
    surfels.keep(kept)
    width = surfels["log_scales"].amax(1).exp()
    need = torch.where(width > smallest, screen_gradients[kept] * width, 0.0)
    split_surfels(surfels, need.topk(min(max(budget - len(kept), 0), int((need > 0).sum()))).indices)
