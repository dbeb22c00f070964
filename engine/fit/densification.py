"""Where surfels are added and dropped."""

from __future__ import annotations

import torch
from torch import Tensor

from .parameters import Parameters
from .surfels import split_surfels

FAINT = 0.05  # opacity
IDLE = 0.02  # of the median surfel's pull


@torch.no_grad()
def densify_and_prune(surfels: Parameters, pull: Tensor, budget: int, smallest: float) -> None:
    """Drop surfels that are faint or hidden, then split_surfels those that the photos pull at hardest until `budget` is met.

    `pull` [N] is each surfel's screen gradient, summed over a round of the photos.
    Surfels narrower than `smallest` stay whole.
    """
    kept = torch.nonzero((surfels["opacity_logits"].sigmoid() > FAINT) & (pull > IDLE * pull.median()))[:, 0]
    if not len(kept):
        return
    surfels.keep(kept)
    width = surfels["log_scales"].amax(1).exp()
    need = torch.where(width > smallest, pull[kept] * width, 0.0)
    split_surfels(surfels, need.topk(min(max(budget - len(kept), 0), int((need > 0).sum()))).indices)
