"""Which texels belong to which faces. Triangles are their UV corners [T, 3, 2]."""

from collections.abc import Sequence

import numpy as np
from bpy.types import Mesh

from .attributes import gather, triangles

_CHUNK = 1024  # triangles that are drawn at a time
_GUTTER = (1, 1, 2, 4)  # the steps, in texels, by which a chart's owner spreads into the unused texels around it


def uv_triangles(mesh: Mesh, uv_map: str) -> tuple[np.ndarray, np.ndarray]:
    """The triangles, and the face [T] of each. There are none without that UV map."""
    if uv_map not in mesh.uv_layers or mesh.is_editmode:
        return np.empty((0, 3, 2), np.float32), np.empty(0, np.int32)
    loops, faces = triangles(mesh, "loops")
    return np.nan_to_num(gather(mesh.uv_layers[uv_map].uv, "vector", 2))[loops], faces


def owners(groups: Sequence[np.ndarray], width: int, height: int) -> np.ndarray:
    """[height, width] each texel's group of triangles, counted from 1, or 0. Where they overlap, the later one wins."""
    found = np.zeros((height, width), np.min_scalar_type(len(groups)))
    for number, corners in enumerate(groups, 1):  # A small chart may cover no texel's centre.
        x, y = (corners.mean(1).clip(0, 1) * (width, height)).astype(int).T
        found[y.clip(max=height - 1), x.clip(max=width - 1)] = number
    for number, corners in enumerate(groups, 1):
        found[covered(corners, width, height)] = number
    for step in _GUTTER:
        for grid in (found, found.T):
            for to, origin in ((np.s_[step:], np.s_[:-step]), (np.s_[:-step], np.s_[step:])):
                grid[to] += grid[origin] * (grid[to] == 0)
    return found


def covered(corners: np.ndarray, width: int, height: int) -> np.ndarray:
    """[height, width] whether a texel's centre is in a triangle. One on a shared edge is in just one of the two."""
    points = corners.astype(np.float64).clip(0, 1) * (width, height) - 0.5
    points = np.take_along_axis(points, points[..., 1].argsort(1)[..., None], 1)
    steps = np.zeros((height, width + 1), np.int16)  # +1 where a triangle begins in a row, -1 after its end
    for start in range(0, len(points), _CHUNK):
        chunk = points[start : start + _CHUNK]
        first, end = np.ceil(chunk[:, ::2, 1]).astype(int).T
        counts = end - first
        rows = np.arange(counts.sum()) + np.repeat(end - counts.cumsum(), counts)
        low, middle, high = np.repeat(chunk, counts, 0).swapaxes(0, 1)  # [R, 2] each
        below = (rows < middle[:, 1])[:, None]
        short = _crossing(np.where(below, low, middle), np.where(below, middle, high), rows)
        long = _crossing(low, high, rows)
        for columns, step in ((np.minimum(short, long), 1), (np.maximum(short, long), -1)):
            np.add.at(steps.ravel(), rows * (width + 1) + columns, np.int16(step))
    return steps.cumsum(1, out=steps)[:, :width] != 0


def _crossing(low: np.ndarray, high: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """[R] the first column to the right of each edge, in its row."""
    run, rise = (high - low).T
    return np.ceil(low[:, 0] + run * (rows - low[:, 1]) / rise).astype(int)
