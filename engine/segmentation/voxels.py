"""The subject as voxels, drawn back into the photos. It makes the masks agree with each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np
from scipy import ndimage

from ..geometry.camera import Camera
from ..geometry.layout import Plane
from ..geometry.projection import project, projections_of
from ..jit.kernels import serial_kernel
from .options import OPTIONS


@dataclass(frozen=True, eq=False)
class Voxels:
    corner: np.ndarray  # [3], the centre of the first voxel
    step: float
    filled: np.ndarray  # [X, Y, Z] bool

    def centres(self) -> np.ndarray:
        """[N, 3], of the filled voxels."""
        return self.corner + self.step * np.argwhere(self.filled)

    def where(self, keep: np.ndarray) -> Voxels:
        """`keep` [N] is in the order of `centres`."""
        filled = self.filled.copy()
        filled[self.filled] = keep
        return replace(self, filled=filled)

    def under(self, other: Voxels, table: Plane) -> Voxels:
        """Those that lie between a voxel of `other`, which has the same grid, and the table."""
        across = np.linalg.svd(table.normal[None])[2][1:].T  # [3, 2]
        own, roofs = self.centres(), other.centres()
        cells = np.rint(np.vstack([own, roofs]) @ across / self.step).astype(int)
        cell = np.ravel_multi_index((cells - cells.min(0)).T, np.ptp(cells, axis=0) + 1)
        highest = np.full(cell.max() + 1, -np.inf)
        np.maximum.at(highest, cell[len(own) :], table.above(roofs))
        return self.where(table.above(own) <= highest[cell[: len(own)]])

    def bounds(self, margin: float) -> tuple[np.ndarray, np.ndarray]:
        return self._shell.min(0) - margin, self._shell.max(0) + margin

    def surface(self) -> np.ndarray:
        """[N, 3], the centres of the outermost voxels."""
        return replace(self, filled=self.filled & ~ndimage.binary_erosion(self.filled)).centres()

    def depth(self, camera: Camera) -> np.ndarray:
        """[H, W] float32, of the nearest voxel; infinite outside the silhouette."""
        nearness: np.ndarray = np.zeros((camera.height, camera.width), np.float32)
        if len(self._shell):
            _splat(self._shell, projections_of([camera]), nearness)
            typical = np.median(nearness[nearness > 0]) if nearness.any() else 0.0
            gap = 2 * int(np.ceil(0.6 * self.step * camera.fx * typical)) + 1  # between neighbouring voxels' pixels
            nearness = cv2.morphologyEx(nearness, cv2.MORPH_CLOSE, np.ones((gap, gap), np.uint8))
        with np.errstate(divide="ignore"):
            return 1 / nearness

    def silhouette(self, camera: Camera) -> np.ndarray:
        return np.isfinite(self.depth(camera))

    @cached_property
    def _shell(self) -> np.ndarray:
        inner = ndimage.binary_erosion(self.filled, iterations=2)
        return replace(self, filled=self.filled & ~inner).centres()


def main_parts(voxels: Voxels, wanted: np.ndarray) -> Voxels:
    """The connected parts that are more than specks and hold a voxel that is `wanted` [N]."""
    parts = ndimage.label(voxels.filled, np.ones((3, 3, 3)))[0][voxels.filled]
    sizes = np.bincount(parts, minlength=1) * (np.bincount(parts, wanted, minlength=1) > 0)
    return voxels.where((sizes > OPTIONS.smallest_part * sizes.max())[parts])


@serial_kernel
def _splat(points: np.ndarray, projection: np.ndarray, nearness: np.ndarray) -> None:
    for index in range(len(points)):
        column, row, depth = project(projection, 0, points[index, 0], points[index, 1], points[index, 2])
        if -0.5 <= row < nearness.shape[0] - 0.5 and -0.5 <= column < nearness.shape[1] - 0.5:
            pixel = int(row + 0.5), int(column + 0.5)
            nearness[pixel] = max(nearness[pixel], 1 / depth)
