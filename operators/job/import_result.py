from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event

from ...backend.session import Notice, session
from ...scene import scans
from ...scene.asset import lighting
from ...scene.blender.viewports import viewports
from ...scene.importing import presenting
from ...scene.importing.replacing import replace_scan
from ...scene.importing.result import check_source, import_result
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
        earlier = scans.by_uid(session.replaces) if folder == session.finished else None
        replacing = earlier is not None and not scans.refusal(earlier)
        scan = replace_scan(context, earlier, folder) if replacing else import_result(context, folder)
        if self.place and not replacing:
            root.land(context, scan)
        presenting.present(context, scan)
        if hidden := presenting.hide_startup_cube(context):
            self.report({"INFO"}, presenting.hidden_text(hidden))
        lighting.carry_over(context, scan)
        if self.frame and not replacing:
            box.frame_points(viewports(context), root.points_of(scan))
        box.welcome(context.scene, scan)
        if folder == session.finished:
            session.finished, session.import_when_idle = None, False
        kept = f"{earlier.name} is switched off in the Outliner, with all your edits." if earlier and replacing else ""
        session.notice = Notice(kept) if kept else None
        live_view.refresh(context)


class RelinkResult(ResultVerb):
    bl_idname = "flashscan.relink_result"
    bl_label = "Relink Result"
    bl_description = "Choose where this scan's result folder is now. It has the photos, the report and the fit"
    requires = (editable_scan,)

    def run(self, context: Context) -> None:
        scan, folder = scans.polled_scan(context), absolute_path(self.directory)
        check_source(scan, folder)
        scan.flashscan.folder = str(folder)
        lighting.refresh_photo(context.scene)
