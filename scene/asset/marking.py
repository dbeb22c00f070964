"""Marking data for the Asset Browser, with a picture.

Blender's own previews need a window, come later, and would show a plain material's normal map as its colour.
"""

import numpy as np
from bpy.types import ID, Material, Mesh
from mathutils import Euler
from mathutils.bvhtree import BVHTree

from ...engine.formats.result import Basis
from ..blender.attributes import gather, read, triangles
from ..blender.images import decoded
from ..materials.principled import UV_MAP
from ..materials.swatches import ball, shaded
from .baking import Maps

_SIZE = 128  # pixels, each of 2 × 2 rays
_VIEW = np.array(Euler((1.15, 0.0, 0.5)).to_matrix())  # from the front, a little from the right and from above


def mark_mesh(holder: ID, mesh: Mesh, maps: Maps) -> None:
    """`holder` is its object or its collection."""
    _mark(holder, _picture(mesh, maps).reshape(_SIZE, 2, _SIZE, 2, 4).mean((1, 3)))


def mark_material(material: Material) -> None:
    _mark(material, ball(Basis("", material.diffuse_color[:3], material.roughness, material.metallic), _SIZE))


def _mark(data: ID, picture: np.ndarray) -> None:
    data.asset_mark()
    preview = data.preview_ensure()
    preview.image_size = _SIZE, _SIZE
    preview.image_pixels_float = picture.ravel().tolist()


def _picture(mesh: Mesh, maps: Maps) -> np.ndarray:
    """[(2 · size)², 4] rows from the bottom."""
    points, vertices = read(mesh, "position") @ _VIEW, triangles(mesh)[0]
    points = (points - (points.min(0) + points.max(0)) / 2) / np.ptp(points[:, :2], axis=0).max()
    tree = BVHTree.FromPolygons(points.tolist(), vertices.tolist(), all_triangles=True)
    steps, front = np.linspace(-0.54, 0.54, 2 * _SIZE), float(points[:, 2].max()) + 1
    spots = np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2)
    found = (tree.ray_cast((x, y, front), (0, 0, -1))[2] for x, y in spots.tolist())
    hits = np.array([-1 if triangle is None else triangle for triangle in found])
    seen = hits >= 0

    first, second, third = (points[vertices[hits[seen]], :2] - spots[seen, None]).swapaxes(0, 1)
    sides = (second, third), (third, first), (first, second)
    weights = np.abs(np.column_stack([a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0] for a, b in sides])) + 1e-30
    weights, loops = (weights / weights.sum(1, keepdims=True))[..., None], triangles(mesh, "loops")[0][hits[seen]]
    normals = (gather(mesh.corner_normals, "vector", 3)[loops] * weights).sum(1) @ _VIEW
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-30)
    uv = (gather(mesh.uv_layers[UV_MAP].uv, "vector", 2)[loops] * weights).sum(1)
    column, row = (uv * len(maps.color)).astype(int).clip(0, len(maps.color) - 1).T
    color, surface = decoded(maps.color[row, column], False), decoded(maps.surface[row, column], True)
    picture = np.zeros((len(spots), 4))
    picture[seen] = np.column_stack([shaded(normals, color, surface[:, 1:2], surface[:, 2:]), np.ones(len(uv))])
    return picture
