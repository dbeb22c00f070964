"""Where surfels are added and pruned."""

import torch
from torch import Tensor

from .options import FitOptions
from .parameters import Parameters
from .surfels import split_surfels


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
