"""Taking one object out of a scan's meshes, by its materials, a box or both."""

import bpy
import numpy as np
from bpy.types import Collection, Context, Material, Object
from mathutils import Matrix, Vector

from ...engine.formats.errors import InputError
from .. import scans
from ..blender.attributes import gather
from ..blender.objects import bounds, scratch_data, snapshots
from ..blender.viewports import select_only
from .cutting import Part

BOX = "extract_box"  # the `scans.PART` of the box


def find_box(scan: Collection) -> Object | None:
    return next(iter(scans.parts(scan, BOX)), None)


def add_box(context: Context, scan: Collection) -> Object:
    """Around the scan's selected meshes, else around them all."""
    meshes = scans.meshes(scan)
    low, high = bounds(context, [obj for obj in meshes if obj.select_get()] or meshes)
    box = bpy.data.objects.new("Extract Box", None)
    box[scans.PART] = BOX
    box.empty_display_type, box.show_in_front = "CUBE", True
    box.location, box.scale = (low + high) / 2, (high - low) / 2 + Vector.Fill(3, 0.01 * (high - low).length)
    scan.objects.link(box)
    select_only(context, [box])
    return box


def extract(
    context: Context, scan: Collection, bases: set[Material], box: Object | None, crumbs: float, close: bool
) -> Object:
    """A new object where the part is, in no collection yet. Pieces under `crumbs` of the largest are dropped."""
    context.view_layer.update()
    if box is not None and not box.matrix_world.determinant():
        raise InputError(box.name, "is flat", "Scale it up along each axis.")
    part = Part(close)
    try:
        with scratch_data():
            for mesh, matrix in snapshots(context, scans.meshes(scan)):
                if not mesh.materials or bases & set(mesh.materials):
                    part.add(mesh, matrix)
        part.keep_materials(bases)
        if box is not None:
            part.keep_inside(box.matrix_world @ Matrix.Scale(box.empty_display_size, 4))
        part.drop_crumbs(crumbs)
        if not part.mesh.faces:
            cure = "Choose other materials, or move the box." if box else "Choose other materials."
            raise InputError(scan.name, "has no surface that fits this choice", cure)
        obj = part.to_object()
    finally:
        part.mesh.free()
    obj[scans.SOURCE] = scan
    return obj


def put_beside(context: Context, obj: Object, scan: Collection) -> None:
    """Along +X, clear of the scan and of what was extracted before."""
    earlier = [other for other in context.scene.objects if other != obj and scans.source_scan(other) == scan]
    _, high = bounds(context, scans.meshes(scan) + earlier)
    obj.location.x = high.x + 0.75 * float(np.ptp(gather(obj.data.vertices, "co", 3)[:, 0]))
