"""A solid, as distances to its surface on a grid."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from skimage.measure import block_reduce, marching_cubes

from ..jit.kernels import serial_kernel
from .camera import Camera
from .triangles import Mesh

_BLOCK = 2  # voxels


@dataclass(frozen=True, eq=False)
class Volume:
    low: np.ndarray  # [3] the first voxel's centre
    spacing: float
    distance: np.ndarray  # [X, Y, Z] float32 in voxels, negative inside; it need not be true beyond a few

    def centres(self, chosen: np.ndarray) -> np.ndarray:
        """[N, 3] float32, of the voxels in `chosen` [X, Y, Z]."""
        return (self.low + self.spacing * np.argwhere(chosen)).astype(np.float32)

    def at(self, points: np.ndarray) -> np.ndarray:
        """[N] the distance at `points` [N, 3]."""
        return ndimage.map_coordinates(self.distance, ((points - self.low) / self.spacing).T, order=1, mode="nearest")

    def heights(self, normal: np.ndarray) -> np.ndarray:
        """[X, Y, Z] float32, each voxel's place along `normal` [3]."""
        x, y, z = (
            (normal[k] * (self.low[k] + self.spacing * np.arange(n))).astype(np.float32)
            for k, n in enumerate(self.distance.shape)
        )
        return x[:, None, None] + y[:, None] + z

    def above(self, normal: np.ndarray, height: float) -> Volume:
        """Cut off below the plane of the points p with normal · p = height."""
        return replace(
            self,
            distance=np.maximum(self.distance, (np.float32(height) - self.heights(normal)) / np.float32(self.spacing)),
        )

    def tidied(self, speck: float) -> Volume:
        """Without cavities, and without pieces under the share `speck` of the largest."""
        pieces = ndimage.label(self.distance < 0)[0]
        sizes = np.bincount(pieces.ravel())
        solid = (pieces > 0) & (sizes >= speck * sizes[1:].max(initial=0))[pieces]
        gaps = ndimage.label(np.pad(~solid, 1, constant_values=True))[0]
        solid = gaps[1:-1, 1:-1, 1:-1] != gaps[0, 0, 0]
        changed = solid != (self.distance < 0)
        return replace(self, distance=np.where(changed, np.where(solid, -1, 1).astype(np.float32), self.distance))

    def halved(self) -> Volume:
        """Every second voxel along each axis."""
        return Volume(self.low, 2 * self.spacing, self.distance[::2, ::2, ::2] / 2)

    def surface(self) -> Mesh:
        """Without faces if nothing is inside."""
        if self.distance.min() >= 0:
            return Mesh(np.zeros((0, 3)), np.zeros((0, 3), np.int64))
        padded = np.pad(self.distance, 1, constant_values=3.0)
        padded = np.copysign(
            np.maximum(np.abs(padded), np.float32(1e-3)), padded
        )  # A zero on a voxel would give faces of no area.
        vertices, faces, _, _ = marching_cubes(padded, 0.0)
        return Mesh(self.low + (vertices.astype(np.float64) - 1) * self.spacing, faces.astype(np.int64))

    def with_far_distances(self, slack: float) -> Volume:
        """Beyond `slack` voxels from the solid, distances grow to nearly the true ones, so that rays can stride."""
        near = block_reduce(self.distance < slack, _BLOCK, np.any)
        if not near.any():
            return self
        # Less the diagonals of a block and of a voxel.
        clear = (ndimage.distance_transform_edt(~near).astype(np.float32) - 2.6) * _BLOCK + np.float32(slack)
        clear = np.where(clear > slack, clear, -np.inf)[np.ix_(*(np.arange(n) // _BLOCK for n in self.distance.shape))]
        return replace(self, distance=np.maximum(self.distance, clear))

    def depth_range(self, camera: Camera, slack: float) -> np.ndarray:
        """[H, W, 2] where each pixel's ray first and last comes within `slack` voxels of the solid; 0 if never."""
        column, row = np.meshgrid(np.arange(camera.width) + 0.5, np.arange(camera.height) + 0.5)
        rays = np.dstack([column, row, np.ones_like(row)]) @ (np.linalg.inv(camera.intrinsics).T @ camera.rotation)
        found = np.zeros((camera.height, camera.width, 2), np.float32)
        lens = (camera.position - self.low) / self.spacing
        _march(self.distance, lens, rays.reshape(-1, 3) / self.spacing, slack, found.reshape(-1, 2))
        return found


@serial_kernel
def _march(distance: np.ndarray, lens: np.ndarray, rays: np.ndarray, slack: float, found: np.ndarray) -> None:
    for i in range(len(rays)):
        near, far = 1e-6, 1e30
        for axis in range(3):
            rate = 1 / (rays[i, axis] if abs(rays[i, axis]) > 1e-12 else 1e-12)
            first, last = -lens[axis] * rate, (distance.shape[axis] - 1 - lens[axis]) * rate
            near, far = max(near, min(first, last)), min(far, max(first, last))
        voxel = 1 / np.sqrt(rays[i, 0] ** 2 + rays[i, 1] ** 2 + rays[i, 2] ** 2)
        for end in range(2):
            depth = far if end else near
            while near <= depth <= far:
                x, y, z = lens[0] + depth * rays[i, 0], lens[1] + depth * rays[i, 1], lens[2] + depth * rays[i, 2]
                gap = distance[int(x + 0.5), int(y + 0.5), int(z + 0.5)] - slack
                if gap < 0:
                    found[i, end] = depth
                    break
                depth += (-voxel if end else voxel) * max(gap, 1.0)
            if found[i, 0] == 0:
                break
