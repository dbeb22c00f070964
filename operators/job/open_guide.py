import bpy
from bpy.types import Context

from ...backend.guide import write_guide
from ...scene.preferences import user_folder
from ..base import Verb


class OpenGuide(Verb):
    bl_idname = "flashscan.open_guide"
    bl_label = "How to Shoot"
    bl_description = "Show the guide to taking the photos, in your web browser. It needs no internet"

    def run(self, context: Context) -> None:
        bpy.ops.wm.url_open(url=write_guide(user_folder()).as_uri())
