from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event

from ...backend.session import session
from ...scene import scans
from ...scene.asset import lighting
from ...scene.blender.viewports import viewports
from ...scene.importing import presenting
from ...scene.importing.result import import_result, relink
from ...scene.parts import root
from ...scene.preferences import absolute_path, preferences
from ...scene.preview import box
from .. import live_view
from ..base import Verb
from ..requirements import editable_scan, object_mode

_HIDDEN = {"SKIP_SAVE", "HIDDEN"}


class ResultVerb(Verb):
    """Asks for the folder, unless it is given."""

    bl_options = {"UNDO"}

    directory: StringProperty(  # type: ignore[valid-type]
        name="Result Folder", description="The folder of a reconstruction", subtype="DIR_PATH", options={"SKIP_SAVE"}
    )

    def invoke(self, context: Context, event: Event) -> set[str]:
        if self.directory:
            return self.execute(context)
        if preferences().results_folder().is_dir():
            self.directory = str(preferences().results_folder())
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}


class ImportResult(ResultVerb):
    bl_idname = "flashscan.import_result"
    bl_label = "Import Result"
    bl_description = "Add a finished reconstruction's meshes, surfels and cameras to the scene"
    requires = (object_mode,)

    frame: BoolProperty(name="Frame", description="Move the view to the new scan", default=True, options=_HIDDEN)  # type: ignore[valid-type]
    place: BoolProperty(  # type: ignore[valid-type]
        name="Stand on the Floor",
        description="Stand the scan on the floor, beside earlier ones. Off keeps the coordinates of its poses",
        default=True,
        options={"SKIP_SAVE"},
    )

    def run(self, context: Context) -> None:
        folder = absolute_path(self.directory)
        scan = import_result(context, folder)
        if self.place:
            root.land(context, scan)
        presenting.present(context, scan)
        if hidden := presenting.hide_startup_cube(context):
            self.report({"INFO"}, presenting.hidden_text(hidden))
        lighting.carry_over(context, scan)
        if self.frame:
            box.frame_points(viewports(context), root.points_of(scan))
        box.welcome(context.scene, scan)
        if folder == session.finished:
            session.finished, session.import_when_idle = None, False
        session.notice = None
        live_view.refresh(context)


class RelinkResult(ResultVerb):
    bl_idname = "flashscan.relink_result"
    bl_label = "Relink Result"
    bl_description = "Choose where this scan's result folder is now. It has the photos, the report and the fit"
    requires = (editable_scan,)

    def run(self, context: Context) -> None:
        relink(scans.polled_scan(context), absolute_path(self.directory))
        lighting.refresh_photo(context.scene)
