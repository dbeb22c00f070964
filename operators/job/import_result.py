from bpy.props import StringProperty
from bpy.types import Context, Event

from ...backend.session import Notice, session
from ...engine.result import read_result
from ...scene.importing import import_result
from ...scene.preferences import absolute_path, preferences
from ...scene.presenting import hide_rivals, present
from ..base import Verb


class ImportResult(Verb):
    bl_idname = "flashscan.import_result"
    bl_label = "Import Result"
    bl_description = "Add a finished reconstruction's meshes, surfels and cameras to the scene"
    bl_options = {"UNDO"}

    directory: StringProperty(name="Result Folder", subtype="DIR_PATH", options={"SKIP_SAVE"})  # type: ignore[valid-type]

    @classmethod
    def obstacle(cls, context: Context) -> str | None:
        return None if context.mode == "OBJECT" else "Switch to Object Mode first"

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.directory:
            return self.execute(context)
        if preferences().results_folder().is_dir():
            self.directory = str(preferences().results_folder())
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def run(self, context: Context) -> None:
        folder = absolute_path(self.directory)
        scan = import_result(context, folder)
        hidden = hide_rivals(context, scan)
        present(context, scan, read_result(folder))
        if folder == session.finished:
            session.finished, session.import_when_idle = None, False
        text = f"Hid {' and '.join(hidden)}, which stood in the same place. See the Outliner."
        session.notice = Notice(text) if hidden else None
