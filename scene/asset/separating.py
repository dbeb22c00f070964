"""Splitting a scan's mesh where two objects touch. Both stay in the scan, closed."""

import bpy
import numpy as np
from bpy.types import Collection, Mesh, Object
from mathutils import Matrix, Vector

from ...engine.formats.errors import InputError
from ..blender.attributes import face_integers, read, triangles, write
from ..blender.names import give_name
from .cutting import Part
from .touching import object_at

_SIDE = "flashscan_side"  # an attribute of the faces, while cutting


def separate(scan: Collection, obj: Object, point: Vector) -> Object:
    """The object at `point`, in the space of `obj`, which keeps the rest."""
    if obj.data.shape_keys or obj.vertex_groups or obj.data.users > 1:
        raise InputError(obj.name, "has shape keys, vertex groups or a shared mesh", "Use Extract Object with a box.")
    vertices, faces = triangles(obj.data)
    corners = read(obj.data, "position")[vertices]
    start = int(np.linalg.norm(corners.mean(1) - point, axis=1).argmin())
    taken = np.zeros(len(obj.data.polygons), np.int32)
    taken[faces] = object_at(corners, face_integers(obj.data, "material_index")[faces], start)
    if taken.all():
        raise InputError(obj.name, "seems to be one object", "To cut it anyway, use Extract Object with a box.")

    named_by_us = any(obj.name.startswith(f"{scan.name} {slot.name}") for slot in obj.material_slots)
    halves, whole, new = [_half(obj, taken == side) for side in (0, 1)], obj.data, obj.copy()
    for collection in obj.users_collection:
        collection.objects.link(new)
    for target, (mesh, base) in zip((obj, new), halves, strict=True):
        target.data, target.active_material_index = mesh, 0
        target.matrix_basis @= Matrix.Translation(base)
    bpy.data.meshes.remove(whole)
    if named_by_us and obj.active_material:  # Its main material may have gone with the other.
        give_name(obj, f"{scan.name} {obj.active_material.name}")
    give_name(new, f"{scan.name} {new.active_material.name if new.active_material else 'Part'}")
    for target in (obj, new):
        give_name(target.data, target.name)
    return new


def _half(obj: Object, wanted: np.ndarray) -> tuple[Mesh, Vector]:
    """The faces [F] as a closed mesh, and where its origin lies."""
    part, copy = Part(close=True), obj.data.copy()
    try:
        for index, slot in enumerate(obj.material_slots):  # A slot may belong to the object.
            copy.materials[index] = slot.material
        write(copy, _SIDE, wanted, "INT", "FACE")
        part.add(copy, Matrix())
        side = part.mesh.faces.layers.int[_SIDE]
        part.keep(lambda face: bool(face[side]))
        part.drop_crumbs(0.0)
        made = part.to_object()
    finally:
        part.mesh.free()
        bpy.data.meshes.remove(copy)
    mesh, base = made.data, made.location.copy()
    bpy.data.objects.remove(made)
    mesh.attributes.remove(mesh.attributes[_SIDE])
    return mesh, base
