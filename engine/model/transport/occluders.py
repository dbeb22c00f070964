"""The surfels as something that rays can hit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from scipy.ndimage import distance_transform_cdt
from scipy.spatial.transform import Rotation
from torch import Tensor

from ...raster.interface import Discs
from . import grid

FAINT = 0.04  # a surfel ends where its alpha falls to this
MAX_CELLS = 3_000_000
# In grains, the median surfel's standard deviation:
CELL = 3.0
THICKNESS = 0.3  # the rasterizer's screen filter shows a surfel even edge-on, and fitted outlines rely on that
LIFT = 1.5  # how far a surface's own surfels stray above it


@dataclass(frozen=True, eq=False)
class Ground:
    """An endless matte plane in the world: the points p with normal · p = height. The subject is on the normal's side."""

    normal: Tensor  # [3] unit
    height: float
    albedo: Tensor  # [3]


@dataclass(eq=False)
class Spots:
    """R places on surfaces, in the grid's frame, on the CPU."""

    point: Tensor  # [3, R]
    normal: Tensor  # [3, R] unit, on the side that is looked at
    material: Tensor  # [5, R] colour, roughness, metallic
    lift: Tensor  # [R] surfels up to this far above a spot belong to its own surface

    def __len__(self) -> int:
        return len(self.lift)

    def take(self, index: Tensor) -> Spots:
        return Spots(*(take(values, index) for values in (self.point, self.normal, self.material, self.lift)))


def take(values: Tensor, index: Tensor) -> Tensor:
    """`values[..., index]`, which numpy does several times faster than torch."""
    return torch.from_numpy(values.numpy().take(index.numpy(), axis=-1))


def dot(a: Tensor, b: Tensor) -> Tensor:
    """[R] of two [3, R]."""
    return (a[0] * b[0]).addcmul_(a[1], b[1]).addcmul_(a[2], b[2])


class Occluders:
    """A snapshot of `discs` with their Principled `materials` [N, 5], sorted into a grid.

    Tracing happens in the grid's frame, which has the world's axes and one cell as its unit. Every tolerance follows
    from the surfels' size, so none depends on the scene's units or origin.
    """

    def __init__(self, discs: Discs, materials: Tensor, ground: Ground | None = None) -> None:
        parts = discs.means, discs.quats, discs.scales, discs.opacities[:, None], materials
        table = np.concatenate([part.detach().cpu().numpy() for part in parts], 1, dtype=np.float64)
        solid = (table[:, 9] > FAINT) & (table[:, 7:9].min(1) > 0) & table[:, 3:7].any(1) & np.isfinite(table).all(1)
        means, quats, scales, opacities, looks = np.split(table[solid], [3, 7, 9, 10], axis=1)

        grain = float(np.median(np.sqrt(scales.prod(1)))) if len(means) else 1.0
        self.corner, self.cell, size = _lay_out(means, scales, grain)
        self.lift = LIFT * grain / self.cell
        centres = (means - self.corner) / self.cell
        order = np.argsort(np.ravel_multi_index(tuple(centres.T.clip(0).astype(int) // 4), size, mode="clip"))
        centres, quats, scales, opacities, looks = (part[order] for part in (centres, quats, scales, opacities, looks))

        axes = Rotation.from_quat(quats[:, [1, 2, 3, 0]]).as_matrix() if len(means) else np.empty((0, 3, 3))
        thickness = THICKNESS * grain
        sigmas = np.column_stack([scales.clip(thickness), np.full(len(means), thickness)]) / self.cell
        self._fill_grid(centres, axes, sigmas, opacities[:, 0], size)

        # The ground is the last entry, which the index -1 of a ray that met no surfel reads.
        self._ground = None
        normal, albedo = np.zeros(3), np.zeros(3)
        if ground is not None:
            normal, albedo = (part.detach().cpu().double().numpy() for part in (ground.normal, ground.albedo))
            height = (ground.height - normal @ self.corner) / self.cell
            self._ground = torch.tensor(normal, dtype=torch.float32), float(height)
        self._normals = torch.from_numpy(np.vstack([axes[:, :, 2], normal]).T).float().contiguous()
        self._materials = torch.from_numpy(np.vstack([looks, [*albedo, 1.0, 0.0]]).T).float().contiguous()

    def to_grid(self, point: np.ndarray) -> Tensor:
        """[3, 1] of a world point [3]."""
        return torch.from_numpy((point - self.corner) / self.cell).float()[:, None]

    def transmittance(self, spots: Spots, target: Tensor) -> Tensor:
        """[R] the share of the light from `target` [3, 1] that the surfels let through to each spot."""
        towards = target - spots.point
        length = dot(towards, towards).sqrt().clamp(min=1e-9)
        return self._walk(spots, towards / length, length, 0, np.empty(0, np.int64))

    def first_hits(self, spots: Spots, direction: Tensor, seed: int) -> tuple[Tensor, Spots]:
        """Which rays from `spots` along the unit `direction` [3, R] hit something [M], and where."""
        limit = torch.full((len(spots),), _FAR)
        if self._ground is not None:
            normal, height = self._ground
            descent = -(normal @ direction)
            # A spot on the ground itself may lie a little under it.
            altitude = (normal @ spots.point - height).clamp(min=0.0)
            limit = torch.where(descent > 1e-4, altitude / descent, limit)
        hits = torch.empty(len(spots), dtype=torch.int64)
        distance = self._walk(spots, direction, limit, seed, hits.numpy())
        rays = ((hits >= 0) | (limit < _FAR)).nonzero()[:, 0]
        distance = take(torch.where(hits >= 0, distance, limit), rays)
        hits, direction = take(hits, rays), take(direction, rays)
        normal = take(self._normals, hits)
        normal = torch.where(dot(normal, direction) > 0, -normal, normal)
        point = take(spots.point, rays) + distance * direction
        return rays, Spots(point, normal, take(self._materials, hits), torch.full((len(rays),), self.lift))

    def _fill_grid(
        self, centres: np.ndarray, axes: np.ndarray, sigmas: np.ndarray, opacities: np.ndarray, size: tuple[int, ...]
    ) -> None:
        cutoff = 2.0 * np.log(opacities / FAINT)
        self._gaussians = np.zeros((len(centres), grid.ROW), np.float32)
        self._gaussians[:, :3] = centres
        self._gaussians[:, 3:12] = (axes / sigmas[:, None]).transpose(0, 2, 1).reshape(-1, 9)
        self._gaussians[:, grid.OPACITY], self._gaussians[:, grid.CUTOFF] = opacities, cutoff
        reach = np.sqrt(cutoff[:, None] * np.square(axes * sigmas[:, None]).sum(2))
        low, high = (np.clip(bound, 0, size).astype(np.int32) for bound in (centres - reach, centres + reach + 1))

        counts = np.zeros(size, np.int32)
        grid.visit_cells(self._gaussians, low, high, counts, np.empty(0, np.int32))
        self._starts = np.zeros(counts.size + 1, np.int32)
        np.cumsum(counts, out=self._starts[1:])
        self._members = np.empty(self._starts[-1], np.int32)
        grid.visit_cells(self._gaussians, low, high, self._starts[:-1].reshape(size).copy(), self._members)
        self._clearance = distance_transform_cdt(counts == 0).clip(0, 255).astype(np.uint8)

    def _walk(self, spots: Spots, direction: Tensor, length: Tensor, seed: int, hits: np.ndarray) -> Tensor:
        rays = torch.cat([spots.point, direction, spots.normal, spots.lift[None], length[None]]).numpy()
        results = np.empty(len(spots), np.float32)
        grid.walk_rays(self._gaussians, self._clearance, self._starts, self._members, rays, seed, results, hits)
        return torch.from_numpy(results)


_FAR = 1e12


def _lay_out(means: np.ndarray, scales: np.ndarray, grain: float) -> tuple[np.ndarray, float, tuple[int, ...]]:
    """The grid's corner, cell and size. Far strays are left outside: they would coarsen it for all the rest."""
    if not len(means):
        return np.zeros(3), 1.0, (1, 1, 1)
    reach = 2.6 * scales.max(1, keepdims=True).clip(grain)
    low, high = means - reach, means + reach
    inner_low, inner_high = np.quantile(low, 0.002, axis=0), np.quantile(high, 0.998, axis=0)
    margin = 0.25 * (inner_high - inner_low).max()
    corner = np.maximum(low.min(0), inner_low - margin)
    extent = np.minimum(high.max(0), inner_high + margin) - corner
    cell = max(CELL * grain, float(np.cbrt(extent.prod() / MAX_CELLS)))
    return corner, cell, tuple(int(cells) + 1 for cells in extent / cell)
