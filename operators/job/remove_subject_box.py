import bpy
from bpy.types import Context

from ...scene.preview import box
from ..base import Verb, object_mode_obstacle


class RemoveSubjectBox(Verb):
    bl_idname = "flashscan.remove_subject_box"
    bl_label = "Remove Subject Box"
    bl_description = "Delete the box, so that the next reconstruction keeps the whole subject"
    bl_options = {"UNDO"}

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        found = box.find(context.scene, context.scene.flashscan.capture_path())
        return object_mode_obstacle(context) if found else "This capture has no box"

    def run(self, context: Context) -> None:
        bpy.data.objects.remove(box.find(context.scene, context.scene.flashscan.capture_path()))
