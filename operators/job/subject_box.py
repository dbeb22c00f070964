from pathlib import Path

import bpy
from bpy.types import Context

from ...backend.session import session
from ...engine.formats.preview import Preview
from ...scene.blender.viewports import select_only
from ...scene.preview import box
from ...scene.preview.review import figures
from ...scene.preview.review.stage import stage
from .. import live_view
from ..base import Verb
from ..requirements import chosen_capture, object_mode


def _place_for_box(context: Context) -> str | None:
    capture = context.scene.flashscan.capture_path()
    if box.find(context.scene, capture):
        return "This capture has a box already"
    if not stage.review and not _preview(capture) and not box.latest_scan(context, capture):
        return "Click Review first: the box is placed around the review, the preview or a scan of this capture"
    return None


class AddSubjectBox(Verb):
    bl_idname = "flashscan.add_subject_box"
    bl_label = "Add Subject Box"
    bl_description = "Add a box to move, turn and scale. Reconstruct and Extract Object keep only what is inside"
    bl_options = {"UNDO"}
    requires = (chosen_capture, _place_for_box, object_mode)

    def run(self, context: Context) -> None:
        capture = context.scene.flashscan.capture_path()
        if stage.review is not None:
            points = figures.subject_points(stage.review)
            added = box.add_to_preview(context, capture, points, stage.place)
            stage.change(view="SCENE")
        elif preview := _preview(capture):
            added = box.add_to_preview(context, capture, preview.positions, live_view.place(context, preview))
        else:
            added = box.add_to_scan(context, box.latest_scan(context, capture))
        select_only(context, [added])


def _box(context: Context) -> str | None:
    return None if box.find(context.scene, context.scene.flashscan.capture_path()) else "This capture has no box"


class RemoveSubjectBox(Verb):
    bl_idname = "flashscan.remove_subject_box"
    bl_label = "Remove Subject Box"
    bl_description = "Delete the box, so that the next reconstruction keeps the whole subject"
    bl_options = {"UNDO"}
    requires = (_box, object_mode)

    def run(self, context: Context) -> None:
        bpy.data.objects.remove(box.find(context.scene, context.scene.flashscan.capture_path()))


def _preview(capture: Path) -> Preview | None:
    job = session.previewed
    return job.preview if job and session.show_preview and job.run.capture.resolve() == capture.resolve() else None
