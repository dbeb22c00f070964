"""Looking points up in the views, from inside a kernel. Outside one, there is `Camera.project`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..jit.kernels import inline
from .camera import Camera


def projections_of(cameras: Sequence[Camera]) -> np.ndarray:
    """[V, 3, 4] float32, world to (column · z, row · z, z) with pixel centres on whole numbers."""
    to_centres = np.array([[1, 0, -0.5], [0, 1, -0.5], [0, 0, 1]])
    return np.array([to_centres @ camera.intrinsics @ camera.world_to_camera[:3] for camera in cameras], np.float32)


@inline
def project(projections: np.ndarray, view: int, x: float, y: float, z: float) -> tuple[Any, Any, Any]:
    """Column, row and depth. A point behind the camera lands outside the picture."""
    p = projections
    depth = p[view, 2, 0] * x + p[view, 2, 1] * y + p[view, 2, 2] * z + p[view, 2, 3]
    if depth < 1e-6:
        return np.float32(-9.0), np.float32(-9.0), depth
    scale = np.float32(1.0) / depth
    column = (p[view, 0, 0] * x + p[view, 0, 1] * y + p[view, 0, 2] * z + p[view, 0, 3]) * scale
    row = (p[view, 1, 0] * x + p[view, 1, 1] * y + p[view, 1, 2] * z + p[view, 1, 3]) * scale
    return column, row, depth


@inline
def direction(start: np.ndarray, view: int, x: float, y: float, z: float) -> tuple[float, float, float, float]:
    """The unit vector from a point to `start[view]`, and the distance."""
    dx, dy, dz = start[view, 0] - x, start[view, 1] - y, start[view, 2] - z
    distance = np.sqrt(dx * dx + dy * dy + dz * dz) + np.float32(1e-12)
    scale = np.float32(1.0) / distance
    return dx * scale, dy * scale, dz * scale, distance
