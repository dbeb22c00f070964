"""Lenses as pose files describe them: a pinhole and a distortion."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...geometry.camera import Camera

# Where the lens puts rays [N, 2], both as (x / z, y / z). Hashable, so that photos of one lens share one warp.
Distortion = Callable[[np.ndarray], np.ndarray]

_QUARTER_TURN = np.array([[0.0, -1.0], [1.0, 0.0]])  # clockwise on screen, where y points down


def turn_matrix(turns: int) -> np.ndarray:
    """[3, 3]: camera coordinates before to after turning the picture clockwise by quarter turns."""
    matrix = np.eye(3)
    matrix[:2, :2] = np.linalg.matrix_power(_QUARTER_TURN, turns % 4)
    return matrix


@dataclass(frozen=True)
class Polynomial:
    """Radial and tangential distortion in OpenCV's conventions, with the fisheye projection as an option."""

    radial: tuple[float, ...] = ()  # factors of r², r⁴, ...
    tangential: tuple[float, float] = (0.0, 0.0)
    divisor: tuple[float, ...] = ()  # like `radial`, for the rational model
    fisheye: bool = False
    skew: float = 0.0

    def __call__(self, rays: np.ndarray) -> np.ndarray:
        if self.fisheye:
            radius = np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-12)
            rays = rays * np.arctan(radius) / radius
        x, y = rays.T
        r2 = x * x + y * y
        gain = np.polyval([*self.radial[::-1], 1.0], r2) / np.polyval([*self.divisor[::-1], 1.0], r2)
        p1, p2 = self.tangential
        bent_x = x * gain + 2 * p1 * x * y + p2 * (r2 + 2 * x * x)
        bent_y = y * gain + 2 * p2 * x * y + p1 * (r2 + 2 * y * y)
        return np.stack([bent_x + self.skew * bent_y, bent_y], axis=1)


@dataclass(frozen=True)
class _Turned:
    distortion: Distortion
    turns: int

    def __call__(self, rays: np.ndarray) -> np.ndarray:
        matrix = turn_matrix(self.turns)[:2, :2]
        return self.distortion(rays @ matrix) @ matrix.T


@dataclass(frozen=True)
class Lens:
    """Pixel centres lie at (column + 0.5, row + 0.5)."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: Distortion | None = None

    def resized(self, width: int, height: int) -> Lens:
        x, y = width / self.width, height / self.height
        return Lens(width, height, self.fx * x, self.fy * y, self.cx * x, self.cy * y, self.distortion)

    def turned(self, turns: int) -> Lens:
        """The lens of the picture turned clockwise by quarter turns."""
        lens = self
        for _ in range(turns % 4):
            lens = Lens(lens.height, lens.width, lens.fy, lens.fx, lens.height - lens.cy, lens.cx)
        if turns % 4 and self.distortion:
            lens = replace(lens, distortion=_Turned(self.distortion, turns % 4))
        return lens

    def distorted(self, pixels: np.ndarray) -> np.ndarray:
        """Where the pinhole's `pixels` [..., 2] lie in the photo. Both count from the first pixel's centre."""
        assert self.distortion is not None
        centre, focal = np.array([self.cx, self.cy]) - 0.5, np.array([self.fx, self.fy])
        with np.errstate(all="ignore"):  # outside a lens's field of view
            source = self.distortion((pixels.reshape(-1, 2) - centre) / focal).reshape(pixels.shape) * focal + centre
        return np.nan_to_num(source, nan=-9.0).clip(-1e4, 3e4)

    def pinhole(self, world_to_camera: np.ndarray) -> Camera:
        return Camera(self.width, self.height, self.fx, self.fy, self.cx, self.cy, world_to_camera)


def same_shape(size: tuple[int, int], other: tuple[int, int]) -> bool:
    """Whether one picture can be a resized copy of the other, allowing for rounding."""
    tolerance = 0.005 + 1 / min(*size, *other)
    return abs(size[0] * other[1] / (size[1] * other[0]) - 1) <= tolerance
