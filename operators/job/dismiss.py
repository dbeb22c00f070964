from bpy.types import Context

from ...backend.session import session
from ..base import Verb


class Dismiss(Verb):
    bl_idname = "flashscan.dismiss"
    bl_label = "Dismiss"
    bl_description = "Close this message"
    bl_options = {"INTERNAL"}

    def run(self, context: Context) -> None:
        session.notice = None
