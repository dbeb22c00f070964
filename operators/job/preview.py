from bpy.types import Context

from ...backend.session import session
from ...scene.blender.viewports import viewports
from ...scene.preview import box
from .. import live_view
from ..base import Verb
from ..requirements import needs

_preview = needs(lambda _: session.previewed, "There is no preview: it appears once the photos have poses")


class FramePreview(Verb):
    bl_idname = "flashscan.frame_preview"
    bl_label = "Frame Preview"
    bl_description = "Move the view to the surfels of the running fit"
    requires = (_preview,)

    def run(self, context: Context) -> None:
        assert session.previewed is not None and session.previewed.preview is not None
        session.show_preview = True
        live_view.refresh(context)
        here = [viewport for viewport in viewports(context) if viewport == context.space_data]
        preview = session.previewed.preview
        box.frame_points(here or viewports(context), preview.positions + live_view.place(context, preview))


class TogglePreview(Verb):
    bl_idname = "flashscan.toggle_preview"
    bl_label = "Show Preview"
    bl_description = "Show or hide the surfels of the running fit in the viewport"
    requires = (_preview,)

    def run(self, context: Context) -> None:
        session.show_preview = not session.show_preview
        live_view.refresh(context)
