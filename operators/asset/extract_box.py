import bpy
from bpy.types import Context, Object

from ...scene import scans
from ...scene.asset import extracting
from ..base import Verb
from ..requirements import editable_scan, meshes, needs, object_mode


def _box(context: Context) -> Object | None:
    return extracting.find_box(scans.polled_scan(context))


class AddExtractBox(Verb):
    bl_idname = "flashscan.add_extract_box"
    bl_label = "Add Box"
    bl_description = "Put a box around the selected meshes. Move, turn and scale it to enclose what you want to extract"
    bl_options = {"UNDO"}
    requires = (
        editable_scan,
        meshes,
        object_mode,
        needs(lambda context: not _box(context), "This scan has a box already"),
    )

    def run(self, context: Context) -> None:
        extracting.add_box(context, scans.polled_scan(context))


class RemoveExtractBox(Verb):
    bl_idname = "flashscan.remove_extract_box"
    bl_label = "Remove Box"
    bl_description = "Delete the box, and extract by materials alone"
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode, needs(_box, "This scan has no box"))

    def run(self, context: Context) -> None:
        bpy.data.objects.remove(_box(context))
