"""Where a scan now stands, compared with its result, however the user has moved it."""

import numpy as np
from bpy.types import Collection
from mathutils import Matrix

from .. import scans
from ..blender.attributes import read
from ..blender.objects import world_matrix, world_points
from .bases import FITTED_POSITION


def result_to_world(scan: Collection) -> Matrix:
    """Of the largest mesh, unless the surfels are shown. It holds after applying a transform too."""
    meshes = [obj for obj in scans.meshes(scan) if FITTED_POSITION in obj.data.attributes and not obj.data.is_editmode]
    if meshes and not scans.shows_surfels(scan):
        leader = max(meshes, key=lambda obj: len(obj.data.vertices))
        fitted = read(leader.data, FITTED_POSITION).astype(np.float64)
        known = fitted.any(1)  # Vertices that were added read 0.
        if known.sum() >= 3 and np.ptp(fitted[known], axis=0).any():
            return _similarity(fitted[known], world_points([leader])[known])
    return next((world_matrix(obj) for obj in scans.parts(scan, "surfels")), Matrix())


def _similarity(source: np.ndarray, target: np.ndarray) -> Matrix:
    """The rotation, scale and shift that best take the points [N, 3] to the others, after Umeyama."""
    start, end = source.mean(0), target.mean(0)
    left, spread, right = np.linalg.svd((target - end).T @ (source - start))
    signs = np.array([1, 1, np.linalg.det(left @ right)])
    matrix = np.eye(4)
    matrix[:3, :3] = left * signs @ right * (spread @ signs) / ((source - start) ** 2).sum()
    matrix[:3, 3] = end - matrix[:3, :3] @ start
    return Matrix(matrix.tolist())
