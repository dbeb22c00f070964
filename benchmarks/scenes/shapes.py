"""Shapes as grids of points [rows, columns, 3] whose rows are closed loops."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation


def turn(count: int) -> np.ndarray:
    return np.linspace(0, 2 * np.pi, count, endpoint=False)


def lathe(
    outline: Sequence[tuple[float, float]], lobes: int = 0, depth: float = 0, twist: float = 0, columns: int = 128
) -> np.ndarray:
    """Spin a smooth curve through (radius, height) points, listed from the bottom, about z."""
    corners = np.array(outline)
    along = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1) ** 0.5].cumsum()
    radius, height = CubicSpline(along, corners)(np.linspace(0, along[-1], columns)).T[..., None]
    angle = turn(columns)
    radius = radius * (1 + depth * np.cos(lobes * (angle + twist * height)))
    return np.stack(np.broadcast_arrays(radius * np.cos(angle), radius * np.sin(angle), height), -1)


def tube(path: np.ndarray, radius: float | np.ndarray) -> np.ndarray:
    """Around `path` [rows, 3], which must never run along z. A path that ends where it began makes a ring."""
    tangent = np.gradient(path, axis=0)
    if np.allclose(path[0], path[-1]):
        tangent[[0, -1]] = path[1] - path[-2]
    side = np.cross(tangent, [0, 0, 1])
    up = np.cross(tangent, side)
    side, up = (axis[:, None] / np.linalg.norm(axis, axis=1)[:, None, None] for axis in (side, up))
    angle = turn(32)[:, None]
    return path[:, None] + np.reshape(radius, (-1, 1, 1)) * (side * np.cos(angle) + up * np.sin(angle))


def trefoil(size: float, radius: float) -> np.ndarray:
    t = np.linspace(0, 2 * np.pi, 361)
    ring = 2 + np.cos(3 * t)
    return tube(size / 3 * np.stack([ring * np.cos(2 * t), ring * np.sin(2 * t), 1.1 * np.sin(3 * t)], 1), radius)


def spring(width: float, length: float, turns: float, radius: float) -> np.ndarray:
    t = np.linspace(0, 1, 720)
    angle = 2 * np.pi * turns * t
    rounded_ends = np.sqrt(1 - (1 - np.minimum(np.minimum(t, 1 - t) * 60, 1)) ** 2)
    return tube(np.stack([width * np.cos(angle), width * np.sin(angle), length * t], 1), radius * rounded_ends)


def rounded_box(half_size: Sequence[float], sharpness: float) -> np.ndarray:
    latitude, longitude = np.meshgrid(np.linspace(-np.pi / 2, np.pi / 2, 128), turn(256), indexing="ij")
    ball = np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1)
    return ball / np.linalg.norm(ball, sharpness, axis=-1, keepdims=True) * half_size


def placed(grid: np.ndarray, x: float, y: float, degrees: Sequence[float] = (0, 0, 0), z: float = 0) -> np.ndarray:
    """Turned about x, y and z, with its lowest point at height `z`."""
    turned = grid @ Rotation.from_euler("xyz", degrees, degrees=True).as_matrix().T
    return turned + [x, y, z - turned[..., 2].min()]
