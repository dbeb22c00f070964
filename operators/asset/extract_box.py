import bpy
from bpy.types import Context

from ...scene import scans
from ...scene.asset import extracting
from ..base import Verb
from ..requirements import editable_scan, meshes, object_mode


def _no_box(context: Context) -> str | None:
    return "This scan has a box already" if extracting.find_box(scans.polled_scan(context)) else None


class AddExtractBox(Verb):
    bl_idname = "flashscan.add_extract_box"
    bl_label = "Add Box"
    bl_description = "Put a box around the selected meshes. Move, turn and scale it to enclose what you want to extract"
    bl_options = {"UNDO"}
    requires = (editable_scan, meshes, object_mode, _no_box)

    def run(self, context: Context) -> None:
        extracting.add_box(context, scans.polled_scan(context))


def _box(context: Context) -> str | None:
    return None if extracting.find_box(scans.polled_scan(context)) else "This scan has no box"


class RemoveExtractBox(Verb):
    bl_idname = "flashscan.remove_extract_box"
    bl_label = "Remove Box"
    bl_description = "Delete the box, and extract by materials alone"
    bl_options = {"UNDO"}
    requires = (editable_scan, object_mode, _box)

    def run(self, context: Context) -> None:
        bpy.data.objects.remove(extracting.find_box(scans.polled_scan(context)))
