from bpy.types import Context

from ...backend.session import session
from ...scene.blender.viewports import frame_points, viewports
from .. import live_view
from ..base import Verb, preview_obstacle


class FramePreview(Verb):
    bl_idname = "flashscan.frame_preview"
    bl_label = "Frame Preview"
    bl_description = "Move the view to the surfels of the running fit"

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return preview_obstacle()

    def run(self, context: Context) -> None:
        assert session.previewed is not None and session.previewed.preview is not None
        session.show_preview = True
        live_view.refresh(context)
        here = [viewport for viewport in viewports(context) if viewport == context.space_data]
        frame_points(here or viewports(context), session.previewed.preview.positions)
