"""Finding the basis under the mouse, or on the object that was clicked."""

from typing import NamedTuple

import numpy as np
from bpy.types import Collection, Context, Material, Object, SpaceView3D
from mathutils import Vector

from .. import scans
from ..blender.attributes import read
from ..parts.surfels import clouds, disc_axes
from . import bases


class Hit(NamedTuple):
    distance: float
    scan: Collection
    obj: Object
    material: Material | None
    point: Vector  # in the object's own space


def pick(context: Context, origin: Vector, direction: Vector, viewport: SpaceView3D | None = None) -> Hit | None:
    """The first mesh or surfel of any scan along a ray in the world. Other objects let the ray through."""
    hits = []
    for layer in scans.scan_layers(context.view_layer.layer_collection):
        scan = layer.collection
        for obj in scans.meshes(scan) + clouds(scan):
            if not obj.visible_get(viewport=viewport):
                continue
            evaluated = obj.evaluated_get(context.evaluated_depsgraph_get())
            to_local = evaluated.matrix_world.inverted_safe()
            ray = to_local @ origin, (to_local.to_3x3() @ direction).normalized()
            found = _on_surfels(scan, obj, *ray) if scans.PART in obj else _on_mesh(evaluated, *ray)
            if found is not None:
                point, material = found
                hits.append(Hit((evaluated.matrix_world @ point - origin).length, scan, obj, material, point))
    return min(hits, key=lambda hit: hit.distance, default=None)


def highlight_active_material(context: Context) -> None:
    obj, scan = context.view_layer.objects.active, scans.active_scan(context)
    if obj is None or scan is None or scans.refusal(scan) or scans.PART in obj:
        return
    index = bases.index_of(scan, obj.active_material)
    if index in bases.listed(scan) and index != scan.flashscan.active_index:
        scan.flashscan.active_index = index


def _on_mesh(obj: Object, origin: Vector, direction: Vector) -> tuple[Vector, Material | None] | None:
    if not obj.data.polygons:
        return None
    is_hit, point, _, face = obj.ray_cast(origin, direction)
    if not is_hit:
        return None
    slot = obj.data.polygons[face].material_index
    material = obj.material_slots[slot].material if slot < len(obj.material_slots) else None
    return point, material and material.original


def _on_surfels(scan: Collection, obj: Object, origin: Vector, direction: Vector) -> tuple[Vector, Material] | None:
    """Blender's own ray casting does not see splats."""
    first, second = (axis.astype(np.float64) for axis in disc_axes(obj.data))
    normals, to_centres = np.cross(first, second), read(obj.data, "position") - np.array(origin)
    with np.errstate(divide="ignore", invalid="ignore"):  # Faint and edge-on discs give NaN, which is no hit.
        distances = (to_centres * normals).sum(1) / (normals @ np.array(direction))
        offsets = distances[:, None] * np.array(direction) - to_centres
        outwards = sum(((offsets * axis).sum(1) / (axis * axis).sum(1)) ** 2 for axis in (first, second))
        hits = np.flatnonzero((outwards <= 1) & (distances > 0))
    if not len(hits):
        return None
    nearest = hits[distances[hits].argmin()]
    basis = int(read(obj.data, "basis")[nearest])
    return origin + float(distances[nearest]) * direction, scan.flashscan.bases[basis].material
