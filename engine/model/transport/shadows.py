"""The shadows that the flash casts."""

from __future__ import annotations

from torch import Tensor

from ..surface import Surface
from .occluders import Occluders, take
from .receivers import Receivers


def shadow(occluders: Occluders, surface: Surface, light: Tensor) -> Tensor:
    """[H, W] the share of the light from `light` [3], in the camera's frame, that reaches each pixel: 1 is lit.

    The surfels' soft rims anti-alias it. Where the surface turns away from the light, shading gives the darkness and
    this may be anything.
    """
    receivers = Receivers(occluders, surface, light)
    spots = receivers.spots
    lit = occluders.transmittance(spots, receivers.light)

    # A pixel on an outline blends two depths, and its point hangs behind the nearer surface. What hides that point
    # from the lens as well is no shadow, so a flash at the lens casts none.
    dim = (lit < 1).nonzero()[:, 0]
    seen = occluders.transmittance(spots.take(dim), receivers.lens)
    lit[dim] = ((take(lit, dim) + 1e-3) / (seen + 1e-3)).clamp(max=1.0)
    return receivers.scatter(lit, 1.0)
