"""A visual hull that forgives a few wrong photos. It makes the masks agree with each other."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numba
import numpy as np
from scipy import ndimage

from ..geometry.camera import Camera


@dataclass(frozen=True, eq=False)
class Voxels:
    corner: np.ndarray  # [3], the centre of the first voxel
    step: float
    filled: np.ndarray  # [X, Y, Z] bool

    @staticmethod
    def spanning(low: np.ndarray, high: np.ndarray, count: int) -> Voxels:
        """A full box of about count**3 voxels."""
        step = float(np.prod(high - low) ** (1 / 3) / count)
        return Voxels(low + step / 2, step, np.ones(np.ceil((high - low) / step).astype(int), bool))

    def centres(self) -> np.ndarray:
        """[N, 3], of the filled voxels."""
        return self.corner + self.step * np.argwhere(self.filled)

    def where(self, keep: np.ndarray) -> Voxels:
        """`keep` [N] is in the order of `centres`."""
        filled = self.filled.copy()
        filled[self.filled] = keep
        return replace(self, filled=filled)

    def bounds(self, margin: float) -> tuple[np.ndarray, np.ndarray]:
        return self._shell.min(0) - margin, self._shell.max(0) + margin

    def depth(self, camera: Camera) -> np.ndarray:
        """[H, W] float32, of the nearest voxel; infinite outside the silhouette."""
        nearness: np.ndarray = np.zeros((camera.height, camera.width), np.float32)
        if len(self._shell):
            _splat(self._shell, _projection(camera), nearness)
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


def votes(points: np.ndarray, cameras: list[Camera], doubts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """For points [N, 3]: the share of photos that frame each, and those photos' mean doubt [H, W] at its pixel."""
    framed, doubt = np.zeros((2, len(points)), np.float32)
    for camera, picture in zip(cameras, doubts, strict=True):
        _gather(
            np.ascontiguousarray(points, np.float64), _projection(camera), picture.astype(np.float32), framed, doubt
        )
    return framed / len(cameras), doubt / np.maximum(framed, 1)


def main_parts(voxels: Voxels, wanted: np.ndarray) -> Voxels:
    """The connected parts that are more than specks and hold a voxel that is `wanted` [N]."""
    parts = ndimage.label(voxels.filled, np.ones((3, 3, 3)))[0][voxels.filled]
    sizes = np.bincount(parts, minlength=1) * (np.bincount(parts, wanted, minlength=1) > 0)
    return voxels.where((sizes > 0.003 * sizes.max())[parts])


def _projection(camera: Camera) -> np.ndarray:
    return camera.intrinsics @ camera.world_to_camera[:3]


@numba.njit(inline="always")
def _pixel(point: np.ndarray, matrix: np.ndarray, shape: tuple[int, ...]) -> tuple[int, int, float]:
    """Row, column and inverse depth; the last is 0 outside the frame."""
    x, y, z = point[0], point[1], point[2]
    depth = matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3]
    if depth > 0:
        nearness = 1 / depth
        column = (matrix[0, 0] * x + matrix[0, 1] * y + matrix[0, 2] * z + matrix[0, 3]) * nearness
        row = (matrix[1, 0] * x + matrix[1, 1] * y + matrix[1, 2] * z + matrix[1, 3]) * nearness
        if 0 <= row < shape[0] and 0 <= column < shape[1]:
            return int(row), int(column), nearness
    return 0, 0, 0.0


@numba.njit(cache=True)
def _gather(points: np.ndarray, matrix: np.ndarray, picture: np.ndarray, count: np.ndarray, total: np.ndarray) -> None:
    for index in range(len(points)):
        row, column, nearness = _pixel(points[index], matrix, picture.shape)
        if nearness > 0:
            count[index] += 1
            total[index] += picture[row, column]


@numba.njit(cache=True)
def _splat(points: np.ndarray, matrix: np.ndarray, picture: np.ndarray) -> None:
    for index in range(len(points)):
        row, column, nearness = _pixel(points[index], matrix, picture.shape)
        picture[row, column] = max(picture[row, column], nearness)
