"""What a camera sees of the surfels, pixel by pixel, before any light falls on them."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..formats.quaternions import quaternion_axes
from ..geometry.camera import Camera
from ..jit.formula import Formula
from ..jit.planes import Planes
from ..raster.interface import Rasterizer, SurfelShapes

# These say how the surfels of a result are drawn, and so belong to its format.
GRAZING = 0.2  # below this cosine the blended plane meets the ray too flatly to say where
FULLY_FACING = 0.5  # cosine
SLIDE = 1.1  # standard deviations, for a surfel seen at a slant

_BYTES_PER_PIXEL = 500  # at most, which is while its paths are traced


class OneSided(SurfelShapes):
    """Surfels of an opaque surface, corrected in each view for two faults of the rasterizer.

    Its screen filter makes even an edge-on surfel over a pixel wide, so outlines come out fat. These surfels fade as
    they turn edge-on and do not show from behind, which also halves the work.

    It draws the nearer of two overlapping surfels on top, like roof tiles, so each shows only its far side and every
    normal leans towards the camera. These surfels slide towards the camera, within their own plane, to make up for it.
    """


def one_sided(opacity: Planes, mean: Planes, quat: Planes, scale: Planes, lens: Planes) -> tuple[Planes, Planes]:
    """The opacity and the slide of `OneSided` surfels seen from `lens`. Takes planes, so that the fit can fuse it."""
    first, second, normal = quaternion_axes(*quat)
    dx, dy, dz = (lens[axis] - mean[axis] for axis in range(3))
    nearness = (dx * dx + dy * dy + dz * dz).rsqrt()
    u, v, cosine = ((axis[0] * dx + axis[1] * dy + axis[2] * dz) * nearness for axis in (first, second, normal))
    sine_squared = u * u + v * v
    slant = sine_squared / (0.1 + 0.9 * sine_squared)  # head-on, which is nearer is a matter of chance
    reach = SLIDE * (slant / ((u * scale[0]) ** 2 + (v * scale[1]) ** 2 + 1e-20)).sqrt()
    slide = [reach * (u * scale[0] ** 2 * a + v * scale[1] ** 2 * b) for a, b in zip(first, second, strict=True)]
    return (opacity[0] * (cosine / FULLY_FACING).clamp(min=0.0, max=1.0),), slide


correct_for_view = Formula(one_sided, tables=True)


def as_seen_from(camera: Camera, shapes: SurfelShapes) -> SurfelShapes:
    """What the rasterizer gets of `OneSided` surfels. The corrections give no gradient, or surfels would hide."""
    shape = (part.detach().T for part in (shapes.means, shapes.quats, shapes.scales))
    opacities, slide = correct_for_view(shapes.opacities[None], *shape, tuple(camera.position))
    return SurfelShapes(shapes.means + slide.detach().T, shapes.quats, shapes.scales, opacities.squeeze(0))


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


def pixel_width(cameras: list[Camera], centre: np.ndarray) -> float:
    """How wide a typical photo's pixel is at `centre` [3]."""
    return float(np.median([np.linalg.norm(camera.position - centre) / camera.fx for camera in cameras]))


def working_bytes(cameras: Iterable[Camera]) -> float:
    """About what a thread needs to work on a `Surface` of the largest."""
    return _BYTES_PER_PIXEL * max((camera.width * camera.height for camera in cameras), default=0)


def see_surface(shapes: SurfelShapes, features: Tensor, camera: Camera, rasterize: Rasterizer) -> Surface:
    """Blend `features` [N, D] and the geometry into `camera`'s pixels."""
    if isinstance(shapes, OneSided):
        shapes = as_seen_from(camera, shapes)
    raster = rasterize(shapes, features, camera)
    coverage = raster.alpha.clamp(min=1e-6)
    facing = -(raster.normal * pixel_rays(camera, coverage.device)).sum(0)
    depth = torch.where(facing > GRAZING * coverage, -raster.plane / facing.clamp(min=1e-9), raster.depth / coverage)
    normal = raster.normal * raster.normal.square().sum(0).clamp(min=1e-20).rsqrt()
    return Surface(camera, raster.alpha, depth, normal, raster.features / coverage)
