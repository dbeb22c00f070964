"""The surfels' shape as parameters: how it starts, how it is read, and how a surfel is split."""

import math

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from ..geometry.camera import Camera
from ..geometry.rotations import quats_facing, surfel_axes
from ..model.surface import as_seen_from
from ..raster.interface import SurfelShapes
from .parameters import Parameters


def new_surfels(points: np.ndarray, normals: np.ndarray, opacity: float, device: torch.device) -> Parameters:
    """Round surfels that just close the gaps between `points` [N, 3]."""
    gaps = cKDTree(points).query(points, min(5, len(points)))[0][:, 1:].mean(1)
    gaps = gaps.clip(1e-4, 4 * max(np.median(gaps), 1e-4))
    values = {
        "means": points,
        "quats": quats_facing(normals),
        "log_scales": np.log(0.7 * gaps)[:, None].repeat(2, 1),
        "opacity_logits": np.full(len(points), math.log(opacity / (1 - opacity))),
    }
    return Parameters(**{name: torch.tensor(value, device=device) for name, value in values.items()})


def shapes_of(surfels: Parameters) -> SurfelShapes:
    return SurfelShapes(
        surfels["means"], surfels["quats"], surfels["log_scales"].exp(), surfels["opacity_logits"].sigmoid()
    )


@torch.no_grad()
def split_surfels(surfels: Parameters, chosen: Tensor) -> None:
    """Replace the surfels `chosen` [M] by two each, side by side along their longer axis."""
    count = len(surfels)
    longer = surfels["log_scales"][chosen].max(1)
    axis = surfel_axes(surfels["quats"][chosen])[torch.arange(len(chosen), device=chosen.device), longer.indices]
    shift = 0.7 * longer.values.exp()[:, None] * axis
    surfels["log_scales"][chosen, longer.indices] += math.log(0.65)
    surfels.keep(torch.cat([torch.arange(count, device=chosen.device), chosen]))
    surfels["means"][chosen] -= shift
    surfels["means"][count:] += shift


@torch.no_grad()
def facing_a_camera(surfels: Parameters, cameras: list[Camera], degrees: float) -> Tensor:
    """[N] whether a surfel's normal points at any of the `cameras`, hidden or not."""
    means, normals = surfels["means"], surfel_axes(surfels["quats"])[:, 2]
    best = torch.zeros_like(means[:, 0])
    for camera in cameras:
        best = best.maximum(torch.cosine_similarity(means.new_tensor(camera.position) - means, normals))
    return best > math.cos(math.radians(degrees))


def snapshot(surfels: Parameters, kind: type[SurfelShapes]) -> SurfelShapes:
    """The surfels as they are now, untouched by later steps."""
    shapes = shapes_of(surfels)
    return kind(*(x.detach().clone() for x in (shapes.means, shapes.quats, shapes.scales, shapes.opacities)))


def front_faces(surfels: Parameters, camera: Camera) -> SurfelShapes:
    return as_seen_from(camera, shapes_of(surfels))
