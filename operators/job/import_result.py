from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event

from ...backend.session import Notice, session
from ...engine.formats.result import REPORT_FILE, read_report, read_result
from ...scene.asset import lighting
from ...scene.blender.viewports import frame, viewports
from ...scene.importing import presenting
from ...scene.importing.result import import_result
from ...scene.preferences import absolute_path, preferences
from ...scene.preview import box
from .. import live_view
from ..base import Verb
from ..requirements import object_mode


class ImportResult(Verb):
    bl_idname = "flashscan.import_result"
    bl_label = "Import Result"
    bl_description = "Add a finished reconstruction's meshes, surfels and cameras to the scene"
    bl_options = {"UNDO"}
    requires = (object_mode,)

    directory: StringProperty(  # type: ignore[valid-type]
        name="Result Folder", description="The folder of a reconstruction", subtype="DIR_PATH", options={"SKIP_SAVE"}
    )
    frame: BoolProperty(  # type: ignore[valid-type]
        name="Frame", description="Move the view to the new scan", default=True, options={"SKIP_SAVE", "HIDDEN"}
    )

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.directory:
            return self.execute(context)
        if preferences().results_folder().is_dir():
            self.directory = str(preferences().results_folder())
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def run(self, context: Context) -> None:
        folder = absolute_path(self.directory)
        scan, result = import_result(context, folder), read_result(folder)
        if (folder / REPORT_FILE).exists() and "stopped_at" in read_report(folder):
            scan.name += " Early"  # Resuming brings a second scan of the same folder.
        presenting.present(context, scan)
        hidden = presenting.hide_rivals(context, scan)
        lighting.carry_over(context, scan)
        if self.frame:
            frame(viewports(context), result.origin, result.unit)
        box.welcome(context.scene, scan)
        if folder == session.finished:
            session.finished, session.import_when_idle = None, False
        session.notice = Notice(presenting.hidden_text(hidden)) if hidden else None
        live_view.refresh(context)
