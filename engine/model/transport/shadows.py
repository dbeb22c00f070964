"""The shadows that the flash casts."""

import torch
from torch import Tensor
from torch.nn.functional import avg_pool2d

from ..surface import Surface
from .occluders import Occluders
from .receivers import Receivers


def shadow(occluders: Occluders, surface: Surface, light: Tensor) -> Tensor:
    """[H, W] the share of the light from `light` [3], in the camera's frame, that reaches each pixel: 1 is lit.

    The surfels' soft rims anti-alias it. Where the surface turns away from the light, shading gives the darkness and
    this may be anything.
    """
    receivers = Receivers(occluders, surface, light)
    points = receivers.points
    lit = occluders.transmittance(points, receivers.light)

    # A pixel on an outline blends two depths, so its point hangs behind the nearer surface, hidden from the lens too.
    # It takes its neighbours' shadow instead, which also means that a flash at the lens casts none.
    dim = (lit < 1).nonzero()[:, 0]
    seen = torch.ones_like(lit).index_copy_(0, dim, occluders.transmittance(points.take(dim), receivers.lens))
    lit = torch.minimum(lit, seen)
    nearby = receivers.gather(avg_pool2d(receivers.scatter(torch.stack([lit, seen]), 0.0), 3, stride=1, padding=1))
    borrowed = (nearby[0] + 1e-4) / (nearby[1] + 1e-4)
    return receivers.scatter((lit + (1.0 - seen) * borrowed).clamp(max=1.0), 1.0)
