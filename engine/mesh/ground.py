"""The table: nothing is meshed below it, and one that is kept becomes a flat slab."""

import numpy as np

from ..geometry.layout import Plane
from ..geometry.triangles import Mesh
from ..stereo.options import STEREO
from .options import MESH


def floor_under(ground: Plane | None, keep_ground: bool) -> Plane | None:
    """The plane at which the mesh ends."""
    return ground and Plane(ground.normal, ground.height - keep_ground * STEREO.kept_ground)


def above(mesh: Mesh, floor: Plane | None) -> Mesh:
    if floor is None:
        return mesh
    return mesh.moved(mesh.vertices - floor.above(mesh.vertices).clip(max=0.0)[:, None] * floor.normal)


def flattened(mesh: Mesh, ground: Plane, pixel: float) -> Mesh:
    """Snap the table's top onto its plane. The pull fades with distance and slope, so that it leaves no step."""
    height = ground.above(mesh.vertices)
    near = np.interp(np.abs(height) / pixel, MESH.table_reach, (1, 0))
    level = np.interp(mesh.smoothed(mesh.normals, 2) @ ground.normal, MESH.table_facing, (0, 1))
    return mesh.moved(mesh.vertices - (near * level * height)[:, None] * ground.normal)
