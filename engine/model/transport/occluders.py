"""The surfels as something that rays can hit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ...capture.views import Ground
from ...geometry.bvh import FAINT, build_bvh, spatial_order, walk_rays
from ...geometry.rotations import surfel_axes
from ...jit.planes import dot
from ...raster.interface import SurfelShapes
from ..model import Material
from ..surface import FULLY_FACING
from .options import TRANSPORT

_FAR = 1e12


@dataclass(eq=False)
class SurfacePoints:
    """R places on surfaces, in the tracer's frame, on the CPU."""

    position: Tensor  # [3, R]
    normal: Tensor  # [3, R] unit, on the side that is looked at
    material: Tensor  # [5, R] colour, roughness, metallic
    lift: Tensor  # [R] surfels up to this far above a point belong to its own surface

    def __len__(self) -> int:
        return len(self.lift)

    @property
    def roughness(self) -> Tensor:
        return Material.of(self.material).roughness

    def take(self, index: Tensor) -> SurfacePoints:
        return SurfacePoints(*(take(values, index) for values in vars(self).values()))


def take(values: Tensor, index: Tensor) -> Tensor:
    """`values[..., index]`, which numpy does several times faster than torch."""
    return torch.from_numpy(values.numpy().take(index.numpy(), axis=-1))


class Occluders:
    """A snapshot of `shapes` with their Principled `materials` [N, 5], sorted into a BVH.

    A `ground` is an endless matte plane of that `albedo` [3]. The tracer's frame has the world's axes but takes its
    origin and its unit from the surfels, so that no tolerance depends on the scene's.
    """

    def __init__(
        self, shapes: SurfelShapes, materials: Tensor, ground: Ground | None = None, albedo: np.ndarray | None = None
    ) -> None:
        parts = shapes.means, shapes.quats, shapes.scales, shapes.opacities[:, None], materials
        table = np.concatenate([part.detach().cpu().numpy() for part in parts], 1, dtype=np.float64)
        means, quats, scales, opacities, values = np.split(table, [3, 7, 9, 10], axis=1)
        solid = (opacities[:, 0] > FAINT) & (scales.min(1) > 0) & quats.any(1) & np.isfinite(table).all(1)
        means, quats, scales, opacities, values = (part[solid] for part in (means, quats, scales, opacities, values))

        self.origin = np.median(means, 0) if len(means) else np.zeros(3)
        self.unit = float(np.median(np.sqrt(scales.prod(1)))) if len(means) else 1.0
        centres = (means - self.origin) / self.unit
        order = spatial_order(centres)
        quats, scales, opacities, values = (part[order] for part in (quats, scales, opacities, values))
        axes = surfel_axes(torch.from_numpy(quats)).mT.numpy()
        sigmas = np.pad(scales / self.unit, ((0, 0), (0, 1))).clip(TRANSPORT.thickness)
        # Surfels fade edge-on as they do in a picture, or shadows would be fatter than the outlines that were fitted.
        # They block from both sides, since the side that faces the light may be one that no photo saw.
        self._bvh = build_bvh(centres[order], axes, sigmas, opacities[:, 0], TRANSPORT.thickness / FULLY_FACING)

        # The ground is the last entry, which the index -1 of a ray that met no surfel reads.
        self._ground, normal, albedo = None, np.zeros(3), np.zeros(3) if albedo is None else albedo
        if ground is not None:
            normal, height = ground.normal, (ground.height - ground.normal @ self.origin) / self.unit
            self._ground = torch.tensor(normal, dtype=torch.float32), float(height)
        self._normals = torch.from_numpy(np.vstack([axes[:, :, 2], normal]).T).float().contiguous()
        self._materials = torch.from_numpy(np.vstack([values, [*albedo, 1.0, 0.0]]).T).float().contiguous()

    def to_frame(self, point: np.ndarray) -> Tensor:
        """[3, 1] of a world point [3]."""
        return torch.from_numpy((point - self.origin) / self.unit).float()[:, None]

    def transmittance(self, points: SurfacePoints, target: Tensor) -> Tensor:
        """[R] the share of the light from `target` [3, 1] that the surfels let through to each point."""
        towards = target - points.position
        length = dot(towards, towards).sqrt().clamp(min=1e-9)
        return self._walk(points, towards / length, length, 0, np.empty(0, np.int64))

    def first_hits(self, points: SurfacePoints, direction: Tensor, seed: int) -> tuple[Tensor, SurfacePoints]:
        """Which rays from `points` along the unit `direction` [3, R] hit something [M], and where."""
        limit = torch.full((len(points),), _FAR)
        if self._ground is not None:
            normal, height = self._ground
            descent = -(normal @ direction)
            # A point on the ground itself may lie a little under it.
            altitude = (normal @ points.position - height).clamp(min=0.0)
            limit = torch.where(descent > 1e-4, altitude / descent, limit)
        hits = torch.empty(len(points), dtype=torch.int64)
        distance = self._walk(points, direction, limit, seed, hits.numpy())
        rays = ((hits >= 0) | (limit < _FAR)).nonzero()[:, 0]
        hits, direction, distance = take(hits, rays), take(direction, rays), take(distance, rays)
        normal = take(self._normals, hits)
        normal = torch.where(dot(normal, direction) > 0, -normal, normal)
        point = take(points.position, rays) + distance * direction
        return rays, SurfacePoints(point, normal, take(self._materials, hits), torch.full((len(rays),), TRANSPORT.lift))

    def _walk(self, points: SurfacePoints, direction: Tensor, length: Tensor, seed: int, hits: np.ndarray) -> Tensor:
        rays = torch.cat([points.position, direction, points.normal, points.lift[None], length[None]]).numpy()
        results = np.empty(len(points), np.float32)
        walk_rays(self._bvh, rays, seed, results, hits)
        return torch.from_numpy(results)
