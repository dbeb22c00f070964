"""The surfels' shape as parameters: how it starts, how it is read, and how a surfel is split."""

from __future__ import annotations

import math

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from ..camera import Camera
from ..model.model import surfel_axes
from ..model.surface import one_sided
from ..raster.interface import Discs
from .fused.formula import Formula
from .parameters import Parameters

correct_for_view = Formula(one_sided, tables=True)


def new_surfels(points: np.ndarray, normals: np.ndarray, opacity: float, device: torch.device) -> Parameters:
    """Round surfels that just close the gaps between `points` [N, 3]."""
    gaps = cKDTree(points).query(points, min(5, len(points)))[0][:, 1:].mean(1)
    gaps = gaps.clip(1e-4, 4 * max(np.median(gaps), 1e-4))
    # The shortest turn from +z to each normal; the small term settles the half turn to -z.
    quats = np.stack([1 + normals[:, 2], 1e-6 - normals[:, 1], normals[:, 0], np.zeros(len(points))], 1)
    values = {
        "means": points,
        "quats": quats / np.linalg.norm(quats, axis=1, keepdims=True),
        "log_scales": np.log(0.7 * gaps)[:, None].repeat(2, 1),
        "opacity_logits": np.full(len(points), math.log(opacity / (1 - opacity))),
    }
    return Parameters(**{name: torch.tensor(value, device=device) for name, value in values.items()})


def discs_of(surfels: Parameters) -> Discs:
    return Discs(surfels["means"], surfels["quats"], surfels["log_scales"].exp(), surfels["opacity_logits"].sigmoid())


@torch.no_grad()
def halve(surfels: Parameters, chosen: Tensor) -> None:
    """Replace the surfels `chosen` [M] by two each, side by side along their longer axis."""
    count = len(surfels)
    longer = surfels["log_scales"][chosen].max(1)
    axis = surfel_axes(surfels["quats"][chosen])[torch.arange(len(chosen), device=chosen.device), longer.indices]
    shift = 0.7 * longer.values.exp()[:, None] * axis
    surfels["log_scales"][chosen, longer.indices] += math.log(0.65)
    surfels.keep(torch.cat([torch.arange(count, device=chosen.device), chosen]))
    surfels["means"][chosen] -= shift
    surfels["means"][count:] += shift


def neighbours_of(means: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Distances and indices [N, count] of each surfel's nearest others."""
    points = means.detach().cpu().numpy()
    ranks = [min(rank, len(points)) for rank in range(2, count + 2)]
    distances, indices = cKDTree(points).query(points, ranks, workers=torch.get_num_threads())
    return means.new_tensor(distances), torch.from_numpy(indices).to(means.device)


@torch.no_grad()
def facing_a_camera(surfels: Parameters, cameras: list[Camera], degrees: float) -> Tensor:
    """[N] whether a surfel's normal points at any of the `cameras`, hidden or not."""
    means, normals = surfels["means"], surfel_axes(surfels["quats"])[:, 2]
    best = torch.zeros_like(means[:, 0])
    for camera in cameras:
        best = best.maximum(torch.cosine_similarity(means.new_tensor(camera.position) - means, normals))
    return best > math.cos(math.radians(degrees))


def snapshot(surfels: Parameters, kind: type[Discs]) -> Discs:
    """The surfels as they are now, untouched by later steps."""
    discs = discs_of(surfels)
    return kind(*(x.detach().clone() for x in (discs.means, discs.quats, discs.scales, discs.opacities)))


def front_faces(surfels: Parameters, camera: Camera) -> Discs:
    """What the rasterizer gets of `OneSided` surfels. The corrections give no gradient, or surfels would hide."""
    discs = discs_of(surfels)
    lens = discs.means.new_tensor(camera.position)
    shape = (part.detach().T for part in (discs.means, discs.quats, discs.scales))
    opacities, slide = correct_for_view(discs.opacities[None], *shape, lens)
    return Discs(discs.means + slide.detach().T, discs.quats, discs.scales, opacities[0])
