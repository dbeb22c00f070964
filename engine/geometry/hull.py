"""The visual hull: the space that every mask leaves for the subject."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numba
import numpy as np
from skimage.measure import marching_cubes

from ..capture.views import View
from ..formats.errors import InputError
from .camera import Camera

MASK_SIZE = 400  # pixels on the longer side; the hull is only a start
MAX_VIEWS = 120
ROUGH_DISSENT = 0.08  # the share of rough masks that may wrongly leave a point out
MIN_SEEN = 0.35  # of the views must have a point in frame, or nothing bounds it


@dataclass(eq=False)
class Silhouettes:
    cameras: list[Camera]
    distances: np.ndarray  # [V, H, W] pixels from each mask's outline, negative inside
    dissent: int  # this many views are overruled at each point

    @classmethod
    def of(cls, views: list[View], exact: bool) -> Silhouettes:
        # A pixel without data, such as one that an object outside the user's box hides, rules nothing out.
        masked = [
            (view.camera, view.mask if view.valid is None else np.where(view.valid, view.mask, 1))
            for view in views
            if view.mask is not None and view.mask.any()
        ]
        masked = [masked[i] for i in np.linspace(0, len(masked) - 1, min(len(masked), MAX_VIEWS)).astype(int)]
        cameras, distances = [], np.zeros((len(masked), MASK_SIZE, MASK_SIZE), np.float32)
        for distance, (camera, mask) in zip(distances, masked, strict=True):
            scale = min(1.0, MASK_SIZE / max(mask.shape))
            size = round(camera.width * scale), round(camera.height * scale)
            inside = (cv2.resize(mask.astype(np.float32), size, interpolation=cv2.INTER_AREA) > 0.5).astype(np.uint8)
            outwards, inwards = (cv2.distanceTransform(x, cv2.DIST_L2, 5).clip(max=1e3) for x in (1 - inside, inside))
            distance[: size[1], : size[0]] = np.where(inside, 0.5 - inwards, outwards - 0.5)
            cameras.append(camera.resized(*size))
        return cls(cameras, distances, 0 if exact else int(ROUGH_DISSENT * len(cameras)))

    def in_frame(self, origin: np.ndarray, unit: float) -> Silhouettes:
        return Silhouettes([camera.in_frame(origin, unit) for camera in self.cameras], self.distances, self.dissent)

    def field(self, low: np.ndarray, high: np.ndarray, spacing: float) -> np.ndarray:
        """[X, Y, Z] rough distance to the hull at low + index · spacing, negative inside, at most 3 spacings."""
        shape = np.ceil((high - low) / spacing).astype(np.int64) + 1
        projections = np.array([camera.intrinsics @ camera.world_to_camera[:3] for camera in self.cameras])
        frames = np.array([[camera.width, camera.height, camera.fx] for camera in self.cameras], np.float64)
        return _carve(projections, frames, self.distances, low, shape, spacing, self.dissent)

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a box around the hull."""
        centre = self._aim()
        reach = np.median([np.linalg.norm(camera.position - centre) for camera in self.cameras])
        low, high = centre - reach, centre + reach
        for _ in range(2):
            spacing = (high - low).max() / 64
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
        field = np.pad(self.field(low, high, spacing), 1, constant_values=3 * spacing)
        # Where masks disagree so much that nothing is inside, the least contested place still gives a start.
        level = max(0.0, float(field.min()) + 0.25 * spacing)
        points, _, normals, _ = marching_cubes(field, level, gradient_direction="ascent")
        _, kept = np.unique(np.round(points).astype(np.int64) @ [1 << 40, 1 << 20, 1], return_index=True)
        return low + (points[kept] - 1) * spacing, -normals[kept]

    def _aim(self) -> np.ndarray:
        """The point nearest to the rays through the middles of the masks."""
        system, target = np.zeros((3, 3)), np.zeros(3)
        for camera, distance in zip(self.cameras, self.distances, strict=True):
            rows, columns = np.nonzero(distance < 0)
            pixel = [columns.mean(), rows.mean(), 1] if len(rows) else [camera.cx, camera.cy, 1]
            ray = camera.rotation.T @ np.linalg.solve(camera.intrinsics, pixel)
            across = np.eye(3) - np.outer(ray, ray) / (ray @ ray)
            system, target = system + across, target + across @ camera.position
        return np.linalg.lstsq(system, target, rcond=None)[0]


@numba.njit(parallel=True, cache=True, fastmath=True)
def _carve(
    projections: np.ndarray,  # [V, 3, 4]
    frames: np.ndarray,  # [V, 3] width, height, focal length
    distances: np.ndarray,  # [V, H, W]
    low: np.ndarray,
    shape: np.ndarray,
    spacing: float,
    dissent: int,
) -> np.ndarray:
    limit = 3 * spacing
    field = np.empty((shape[0], shape[1], shape[2]), np.float32)
    for i in numba.prange(shape[0]):  # type: ignore[attr-defined]
        largest = np.empty(dissent + 1)  # descending
        for j in range(shape[1]):
            for k in range(shape[2]):
                x, y, z = low[0] + i * spacing, low[1] + j * spacing, low[2] + k * spacing
                for rank in range(dissent + 1):
                    largest[rank] = -limit
                seen = 0
                for view in range(len(projections)):
                    p = projections[view]
                    depth = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z + p[2, 3]
                    if depth < 1e-3 * spacing:
                        continue
                    u = (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z + p[0, 3]) / depth - 0.5
                    v = (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z + p[1, 3]) / depth - 0.5
                    if not (0 <= u < frames[view, 0] - 1 and 0 <= v < frames[view, 1] - 1):
                        continue
                    seen += 1
                    column, row = int(u), int(v)
                    a, b, d = u - column, v - row, distances[view]
                    upper = d[row, column] * (1 - a) + d[row, column + 1] * a
                    lower = d[row + 1, column] * (1 - a) + d[row + 1, column + 1] * a
                    distance = (upper * (1 - b) + lower * b) * depth / frames[view, 2]
                    for rank in range(dissent + 1):
                        if distance > largest[rank]:
                            largest[rank], distance = distance, largest[rank]
                    if largest[dissent] >= limit:
                        break
                # A point that few views have in frame may overrule only as large a share of those.
                overruled = dissent * seen // len(projections)
                field[i, j, k] = min(largest[overruled], limit) if seen >= MIN_SEEN * len(projections) else limit
    return field
