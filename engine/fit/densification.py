"""Where surfels are added and pruned."""

from __future__ import annotations

import torch
from torch import Tensor

from .parameters import Parameters
from .surfels import split_surfels

FAINT = 0.05  # opacity
IDLE = 0.02  # of the median surfel's screen gradient


@torch.no_grad()
def densify_and_prune(surfels: Parameters, screen_gradients: Tensor, budget: int, smallest: float) -> None:
    """Prune faint and hidden surfels, then split those with the largest gradients until `budget` is met.

    `screen_gradients` [N] are summed over a pass through the photos. Surfels narrower than `smallest` stay whole.
    """
    kept = torch.nonzero(
        (surfels["opacity_logits"].sigmoid() > FAINT) & (screen_gradients > IDLE * screen_gradients.median())
    )[:, 0]
    if not len(kept):
        return
    surfels.keep(kept)
    width = surfels["log_scales"].amax(1).exp()
    need = torch.where(width > smallest, screen_gradients[kept] * width, 0.0)
    split_surfels(surfels, need.topk(min(max(budget - len(kept), 0), int((need > 0).sum()))).indices)
