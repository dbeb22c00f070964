"""What each photo would show without the subject: the table's pattern, under light that varies smoothly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from ..geometry.camera import Camera
from ..geometry.layout import Plane
from ..jit.threads import in_threads
from .options import OPTIONS

Maps = list[np.ndarray]  # one [H, W] for each picture


@dataclass(eq=False)
class Picture:
    """A view reduced for analysis."""

    camera: Camera
    color: np.ndarray  # [H, W, 3] float32, log of linear colour, so that light and exposure add to the pattern
    valid: np.ndarray  # [H, W] bool
    round: int = 0
    table_match: np.ndarray | None = None  # [H, W] see `table_match.py`


def blur(values: np.ndarray, sigma: float) -> np.ndarray:
    return cv2.GaussianBlur(values, (0, 0), sigma)


def grey(color: np.ndarray) -> np.ndarray:
    return cv2.transform(color, np.full((1, 3), 1 / 3))


def fill_smoothly(values: np.ndarray, weights: np.ndarray, level: int) -> np.ndarray:
    """The weighted mean of `values` [H, W, C] over about 2**level pixels, and over more where weights are lacking."""
    pyramid: list[np.ndarray] = [np.dstack([values * weights[..., None], weights]).astype(np.float32)]
    while min(pyramid[-1].shape[:2]) > 2 or len(pyramid) <= level:
        pyramid.append(cv2.pyrDown(pyramid[-1]))
    filled = pyramid[-1][..., :-1] / (pyramid[-1][..., -1:] + 1e-9)
    for finer in reversed(pyramid[level:-1]):
        coarse = np.atleast_3d(cv2.pyrUp(filled, dstsize=finer.shape[1::-1]))
        filled = (finer[..., :-1] + 0.05 * coarse) / (finer[..., -1:] + 0.05)
    return np.atleast_3d(cv2.resize(filled, values.shape[1::-1]))


def plain_backdrop(color: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """[H, W] bool: what no edge parts from the `outer` [H, W] pixels, such as white paper with a soft shadow on it."""
    soft = blur(color, 1)
    slope = np.sqrt(sum(grey(cv2.Sobel(soft, -1, *way, scale=1 / 8) ** 2) for way in ((0, 1), (1, 0))))
    even = cv2.erode((slope < OPTIONS.backdrop_slope).astype(np.uint8), np.ones((5, 5), np.uint8))  # closes faint gaps
    part = cv2.connectedComponents(even)[1]
    return (even > 0) & (2 * np.bincount(part.ravel(), outer.ravel()) > np.bincount(part.ravel()))[part]


def table_hits(camera: Camera, table: Plane) -> tuple[np.ndarray, np.ndarray]:
    """Where each pixel's ray meets the table [H, W, 3], and whether it does [H, W]."""
    rays = camera.pixel_rays()
    descent = -(rays @ table.normal.astype(np.float32))
    altitude = float(table.above(camera.position))
    depth = altitude / np.maximum(descent, 1e-3)
    return camera.position.astype(np.float32) + rays * depth[..., None], (descent > 1e-3) & (altitude > 0)


class TableMap:
    """The table from straight above, in a world of unit size around the origin. Far parts are squeezed to fit."""

    def __init__(
        self, table: Plane, pictures: list[Picture], clear: Maps, weights: Maps, earlier: TableMap | None = None
    ) -> None:
        """The light is measured where `clear` [H, W] is high, and the pattern is averaged by `weights` [H, W]."""
        self.table, side = table, OPTIONS.table_map_side
        self.axes = np.linalg.svd(table.normal[None])[2][1:].astype(np.float32)  # [2, 3], along the table
        steps = (np.arange(side, dtype=np.float32) + 0.5) * 2 / side - 1
        spots = np.tan(steps * np.pi / 2) * 1.5
        cells = np.stack(np.meshgrid(spots, spots), -1) @ self.axes + (table.normal * table.height).astype(np.float32)
        samples = list(in_threads(partial(self._sample, cells, earlier), pictures, clear, weights))

        self.pattern = np.zeros((side, side, 3), np.float32)
        for tolerance in OPTIONS.table_tolerances:
            total, support = np.zeros_like(self.pattern), np.zeros(self.pattern.shape[:2], np.float32)
            for color, weight in samples:
                difference = color - self.pattern
                trust = weight / (1 + grey(difference * difference) / tolerance**2)
                total += cv2.multiply(color, cv2.merge([trust] * 3))
                support += trust
            self.pattern = total / (support[..., None] + 1e-3)

    def level_under(self, points: np.ndarray) -> None:
        """Keep only the fine pattern below `points` [N, 3]. The rest may be the colour of a foot that stands there."""
        below = np.zeros(self.pattern.shape[:2], np.float32)
        below[tuple(np.rint(self._cells(points)).astype(int).T[::-1])] = 1
        below[:] = cv2.dilate(below, np.ones((5, 5), np.uint8))
        self.pattern -= blur(below, 1)[..., None] * fill_smoothly(self.pattern, below, OPTIONS.foot_level)

    def _cells(self, points: np.ndarray) -> np.ndarray:
        return (np.arctan(points @ self.axes.T / 1.5) / np.pi + 0.5) * len(self.pattern) - 0.5

    def seen_from(self, camera: Camera) -> np.ndarray:
        """[H, W, 3], zero above the horizon."""
        hits, meets = table_hits(camera, self.table)
        cells = self._cells(hits)
        cells[~meets] = -9
        return cv2.remap(self.pattern, cells.astype(np.float32), None, cv2.INTER_CUBIC)  # type: ignore[call-overload]

    def _sample(
        self, cells: np.ndarray, earlier: TableMap | None, picture: Picture, clear: np.ndarray, weight: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        camera = picture.camera
        x, y, depth = cv2.split(cv2.transform(cells, camera.intrinsics @ camera.world_to_camera[:3]))
        ahead = depth > 1e-3
        depth = np.maximum(depth, 1e-3)
        x, y = (np.clip(along / depth - 0.5, -9, 3e4) for along in (x, y))
        light = picture.color - earlier.seen_from(camera) if earlier else picture.color
        pattern = picture.color - fill_smoothly(light, clear, 4)
        # Pixels per area of table: near and steep photos show it best.
        sharpness = max(float(self.table.above(camera.position)), 0.0) * 10 / np.maximum(depth, 1.0) ** 3
        weight = cv2.remap(weight.astype(np.float32), x, y, cv2.INTER_LINEAR) * sharpness * ahead
        return cv2.remap(pattern, x, y, cv2.INTER_CUBIC), weight
