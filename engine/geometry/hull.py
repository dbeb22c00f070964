"""The visual hull: the space that every mask leaves for the subject."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numba
import numpy as np
from skimage.measure import marching_cubes

from ..formats.errors import InputError
from ..jit.kernels import kernel
from .camera import Camera
from .layout import meeting_point
from .options import OPTIONS
from .projection import project, projections_of

_BLOCK = 256  # points that a thread takes at a time


def signed_distance(mask: np.ndarray) -> np.ndarray:
    """[H, W] float32 pixels to the outline of a bool `mask`, positive inside."""
    inside, outside = (cv2.distanceTransform(side.astype(np.uint8), cv2.DIST_L2, 5) for side in (mask, ~mask))
    return np.where(mask, inside - 0.5, 0.5 - outside).clip(-1e3, 1e3)


@dataclass(eq=False)
class Silhouettes:
    cameras: list[Camera]
    distances: np.ndarray  # [V, H, W] pixels from each mask's outline, negative inside
    dissent: int  # this many views are overruled at each point

    @classmethod
    def of(cls, masks: Sequence[tuple[Camera, np.ndarray]], exact: bool) -> Silhouettes:
        """Each mask, of any size, is 1 where the subject may be. Unless they are `exact`, a few may be wrong."""
        cameras, distances = [], []
        for index in np.linspace(0, len(masks) - 1, min(len(masks), OPTIONS.most_views)).astype(int):
            camera, mask = masks[index]
            scale = min(1.0, OPTIONS.mask_side / max(camera.width, camera.height))
            size = round(camera.width * scale), round(camera.height * scale)
            inside = cv2.resize(mask.astype(np.float32), size, interpolation=cv2.INTER_AREA) > 0.5
            distances.append(-signed_distance(inside))
            cameras.append(camera.resized(*size))
        return cls(cameras, _stacked(distances), 0 if exact else int(OPTIONS.rough_dissent * len(cameras)))

    def in_frame(self, origin: np.ndarray, unit: float) -> Silhouettes:
        return Silhouettes([camera.in_frame(origin, unit) for camera in self.cameras], self.distances, self.dissent)

    def field(self, low: np.ndarray, high: np.ndarray, spacing: float) -> np.ndarray:
        """[X, Y, Z] rough distance to the hull at low + index · spacing, negative inside, truncated."""
        field = np.empty(np.ceil((high - low) / spacing).astype(np.int64) + 1, np.float32)
        cameras = self.in_frame(
            low, spacing
        ).cameras  # in which float32 is exact enough, however far the world's origin
        views, limit = (projections_of(cameras), _frames(cameras), self.distances), OPTIONS.truncation
        cells = np.argwhere(np.ones((1, *field.shape[1:]))).astype(np.float32, order="C")
        for index, layer in enumerate(field):
            cells[:, 0] = index
            seen, distance = _look_up(cells, *views, self.dissent, limit)
            layer[:] = np.where(seen >= OPTIONS.least_seen * len(cameras), distance, limit).reshape(layer.shape)
        return field * np.float32(spacing)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a box around the hull."""
        centre = self._aim()
        reach = np.median([np.linalg.norm(camera.position - centre) for camera in self.cameras])
        low, high = centre - reach, centre + reach
        for _ in range(2):
            spacing = (high - low).max() / OPTIONS.bounds_cells
            cells = np.argwhere(self.field(low, high, spacing) < 0.7 * spacing)
            if not len(cells):
                raise InputError(
                    "masks",
                    "no point in space lies inside all the masks",
                    "Check that the masks are white on the subject and that the poses belong to these photos.",
                )
            low, high = low + (cells.min(0) - 1) * spacing, low + (cells.max(0) + 1) * spacing
        return low, high

    def surface(self, low: np.ndarray, high: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Points [N, 3] about `spacing` apart on the hull, and their outward normals [N, 3]."""
        field = np.pad(self.field(low, high, spacing), 1, constant_values=OPTIONS.truncation * spacing)
        # Where masks disagree so much that nothing is inside, the least contested place still gives a start.
        level = max(0.0, float(field.min()) + 0.25 * spacing)
        points, _, normals, _ = marching_cubes(field, level, gradient_direction="ascent")
        _, kept = np.unique(np.round(points).astype(np.int64) @ [1 << 40, 1 << 20, 1], return_index=True)
        return low + (points[kept] - 1) * spacing, -normals[kept]

    def _aim(self) -> np.ndarray:
        """The point nearest to the rays through the middles of the masks."""
        rays = []
        for camera, distance in zip(self.cameras, self.distances, strict=True):
            rows, columns = np.nonzero(distance < 0)
            rays.append(camera.rays(columns.mean(), rows.mean()) if len(rows) else camera.rotation[2])
        return meeting_point(np.array([camera.position for camera in self.cameras]), np.array(rays), rounds=1)


def _frames(cameras: list[Camera]) -> np.ndarray:
    return np.array([[camera.width, camera.height, camera.fx] for camera in cameras], np.float32)


def _stacked(pictures: list[np.ndarray]) -> np.ndarray:
    """[V, H, W] float32, the smaller ones padded with zeros."""
    stack = np.zeros((len(pictures), *np.max([picture.shape for picture in pictures], axis=0)), np.float32)
    for layer, picture in zip(stack, pictures, strict=True):
        layer[: picture.shape[0], : picture.shape[1]] = picture
    return stack


@kernel
def _look_up(
    points: np.ndarray,  # [N, 3]
    projections: np.ndarray,  # [V, 3, 4]
    frames: np.ndarray,  # [V, 3] width, height, focal length
    pictures: np.ndarray,  # [V, H, W], higher where a view speaks against the subject
    dissent: int,
    limit: float,
) -> np.ndarray:
    """[2, N]: how many views frame each point, and the highest value of their pictures there that is not overruled.

    That is scaled from pixels to a length at the point's depth. A point is done once that reaches `limit`.
    """
    results, views = np.empty((2, len(points)), np.float32), len(projections)
    for block in numba.prange(-(-len(points) // _BLOCK)):  # type: ignore[attr-defined]
        largest = np.empty(dissent + 1, np.float32)  # descending
        for index in range(block * _BLOCK, min((block + 1) * _BLOCK, len(points))):
            x, y, z, seen = points[index, 0], points[index, 1], points[index, 2], 0
            for rank in range(dissent + 1):
                largest[rank] = -limit
            for view in range(views):
                u, v, depth = project(projections, view, x, y, z)
                if not (0 <= u < frames[view, 0] - 1 and 0 <= v < frames[view, 1] - 1):
                    continue
                column, row = int(u), int(v)
                a, b, p = u - np.float32(column), v - np.float32(row), pictures
                upper = p[view, row, column] + a * (p[view, row, column + 1] - p[view, row, column])
                lower = p[view, row + 1, column] + a * (p[view, row + 1, column + 1] - p[view, row + 1, column])
                value = upper + b * (lower - upper)
                seen, length = seen + 1, value * depth / frames[view, 2]
                if length > largest[dissent]:
                    for rank in range(dissent + 1):
                        largest[rank], length = max(length, largest[rank]), min(length, largest[rank])
                    if largest[dissent] >= limit:
                        break
            results[0, index] = seen
            # A point that few views have in frame may overrule only as large a share of those.
            results[1, index] = min(largest[dissent * seen // views], limit)
    return results
