import bpy
from bpy.types import Context

from ...scene import scans
from ...scene.asset import extracting
from ..base import Verb, object_mode_obstacle
from .obstacles import meshes_obstacle


class AddExtractBox(Verb):
    bl_idname = "flashscan.add_extract_box"
    bl_label = "Add Box"
    bl_description = "Put a box around the selected meshes. Move, turn and scale it to enclose what you want to extract"
    bl_options = {"UNDO"}

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        reason = scans.edit_obstacle(context) or meshes_obstacle(context) or object_mode_obstacle(context)
        return reason or ("This scan has a box already" if extracting.find_box(scans.polled_scan(context)) else None)

    def run(self, context: Context) -> None:
        extracting.add_box(context, scans.polled_scan(context))


class RemoveExtractBox(Verb):
    bl_idname = "flashscan.remove_extract_box"
    bl_label = "Remove Box"
    bl_description = "Delete the box, and extract by bases alone"
    bl_options = {"UNDO"}

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        reason = scans.edit_obstacle(context) or object_mode_obstacle(context)
        return reason or (None if extracting.find_box(scans.polled_scan(context)) else "This scan has no box")

    def run(self, context: Context) -> None:
        bpy.data.objects.remove(extracting.find_box(scans.polled_scan(context)))
