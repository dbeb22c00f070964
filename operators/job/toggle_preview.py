from bpy.types import Context

from ...backend.session import session
from .. import live_view
from ..base import Verb, preview_obstacle


class TogglePreview(Verb):
    bl_idname = "flashscan.toggle_preview"
    bl_label = "Show Preview"
    bl_description = "Show or hide the surfels of the running fit in the viewport"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return preview_obstacle()

    def run(self, context: Context) -> None:
        session.show_preview = not session.show_preview
        live_view.refresh(context)
