"""What a camera sees of the surfels, pixel by pixel, before any light falls on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ..camera import Camera
from ..raster.interface import Discs, Rasterizer

# Below this cosine the blended plane meets the ray too flatly to say where.
GRAZING = 0.2
FULLY_FACING = 0.5  # cosine


class OneSided(Discs):
    """Surfels that show only from the side of their normal, and fade as they turn edge-on.

    The rasterizer's screen filter makes even an edge-on surfel over a pixel wide. Outlines come out fat, and a fit
    makes up for it by shrinking the shape; the fade prevents that, and spares the rasterizer all back faces.
    """


def faded(opacity: Sequence[Tensor], mean: Sequence[Tensor], quat: Sequence[Tensor], lens: Sequence[Tensor]) -> tuple:
    """The opacities of `OneSided` surfels as seen from `lens`. Arguments are planes, so that the fit can fuse this."""
    w, x, y, z = quat
    twice = 2.0 / (w * w + x * x + y * y + z * z)
    dx, dy, dz = (lens[axis] - mean[axis] for axis in range(3))
    along = twice * ((x * z + w * y) * dx + (y * z - w * x) * dy - (x * x + y * y) * dz) + dz
    cosine = along * (dx * dx + dy * dy + dz * dz).rsqrt()
    return ((opacity[0] * (cosine / FULLY_FACING).clamp(min=0.0, max=1.0),),)


@dataclass(eq=False)
class Surface:
    """Planes that are not premultiplied; they mean nothing where `alpha` is 0."""

    camera: Camera
    alpha: Tensor  # [H, W]
    depth: Tensor  # [H, W] along z
    normal: Tensor  # [3, H, W] unit, in the camera's frame
    features: Tensor  # [D, H, W]; for shading D starts with colour (3), roughness and metallic

    def points(self) -> Tensor:
        """[3, H, W] in the camera's frame."""
        return pixel_rays(self.camera, self.depth.device) * self.depth


def pixel_rays(camera: Camera, device: torch.device) -> Tensor:
    """[3, H, W] through each pixel's centre, in the camera's frame, with z = 1."""
    rays = torch.ones(3, camera.height, camera.width, device=device)
    rays[0] = (torch.arange(camera.width, device=device) + 0.5 - camera.cx) / camera.fx
    rays[1] = ((torch.arange(camera.height, device=device) + 0.5 - camera.cy) / camera.fy)[:, None]
    return rays


def see_surface(discs: Discs, features: Tensor, camera: Camera, rasterize: Rasterizer) -> Surface:
    """Blend `features` [N, D] and the geometry into `camera`'s pixels."""
    if isinstance(discs, OneSided):
        lens = discs.means.new_tensor(camera.position)
        opacities = faded([discs.opacities], discs.means.unbind(1), discs.quats.unbind(1), lens.unbind())[0][0]
        discs = Discs(discs.means, discs.quats, discs.scales, opacities)
    raster = rasterize(discs, features, camera)
    coverage = raster.alpha.clamp(min=1e-6)
    facing = -(raster.normal * pixel_rays(camera, coverage.device)).sum(0)
    depth = torch.where(facing > GRAZING * coverage, -raster.plane / facing.clamp(min=1e-9), raster.depth / coverage)
    normal = raster.normal * raster.normal.square().sum(0).clamp(min=1e-20).rsqrt()
    return Surface(camera, raster.alpha, depth, normal, raster.features / coverage)
