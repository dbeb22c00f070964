"""Meshes, through Blender's own glTF importer."""

import tempfile
from pathlib import Path

import bpy
from bpy.types import Object
from mathutils import Matrix

from ...engine.formats.errors import InputError
from ...engine.formats.result import CURE
from ..blender.objects import put_origin_at_base, unit_of_one_metre
from ..editing.confidence import keep_verdicts
from .glb import checked_glb


def import_model(path: Path) -> list[Object]:
    """The new objects, in no collection yet. After a failure, the caller clears up."""
    if "io_scene_gltf2" not in bpy.context.preferences.addons:
        raise InputError(path, "needs Blender's glTF add-on", "Enable “glTF 2.0 format” in the preferences.")
    before = set(bpy.data.objects)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        checked = Path(scratch, path.name)
        checked.write_bytes(checked_glb(path))
        try:
            with unit_of_one_metre(bpy.context.scene):  # or the meshes would part from their surfels
                bpy.ops.import_scene.gltf(filepath=str(checked), merge_vertices=True, import_pack_images=True)
        except RuntimeError as error:
            lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith("Location:")]
            raise InputError(path, f"is damaged ({lines[-1] if lines else 'unreadable'})", CURE) from error
    objects = sorted(set(bpy.data.objects) - before, key=lambda obj: obj.name)
    for obj in objects:
        for collection in obj.users_collection:
            collection.objects.unlink(obj)
        obj.rotation_mode = "XYZ"
        if obj.type == "MESH" and obj.data.vertices and obj.data.users == 1:
            keep_verdicts(obj.data)
            obj.matrix_basis @= Matrix.Translation(put_origin_at_base(obj.data))
    return objects
