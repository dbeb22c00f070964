"""Keeps the viewport's preview and the swatches in step with the session."""

from dataclasses import dataclass, field

from bpy.types import Context
from mathutils import Vector

from ..backend.session import Notice, session
from ..engine.formats.preview import Preview
from ..scene.blender.viewports import redraw, viewports
from ..scene.importing import presenting
from ..scene.materials.swatches import swatches
from ..scene.preview import box
from ..scene.preview.overlay import overlay


@dataclass
class _Seen:
    preview: Preview | None = None  # the one in the swatches
    preview_was_sparse: bool = False
    introduced: bool = False
    place: Vector | None = None  # what the preview is moved by
    pivots: list[tuple[float, ...]] = field(default_factory=list)  # of the viewports, when the job began or moved them


seen = _Seen()


def job_started(context: Context) -> None:
    seen.introduced, seen.place, seen.preview_was_sparse = False, None, False
    seen.pivots = [viewport.region_3d.view_location[:] for viewport in viewports(context)]


def place(context: Context, preview: Preview) -> Vector:
    """To where the scan will land. It is chosen once for the subject, so that the preview does not wander."""
    if seen.place is None:
        seen.place = box.preview_landing(context, preview.positions)
    return seen.place


def refresh(context: Context) -> None:
    job = session.previewed
    preview = job.preview if job else None
    if preview is not seen.preview:
        seen.preview = preview
        swatches.show(preview.bases if preview else [])
    if preview is not None:
        if seen.preview_was_sparse and not preview.sparse:  # Only now is it known where the subject ends.
            seen.introduced, seen.place = False, None
        seen.preview_was_sparse = preview.sparse
    wanted = preview if session.show_preview else None
    if wanted is not overlay.preview:
        if job and wanted:
            overlay.show(wanted, job.run.capture, place(context, wanted))
        else:
            overlay.hide()
        redraw(context, "WINDOW")


def introduce(context: Context) -> None:
    """Bring the sparse points into view, and later the subject. A view that the user has moved stays there."""
    if seen.introduced or overlay.preview is None or session.previewed is None:
        return
    seen.introduced = True
    waiting = [space for space in viewports(context) if space.region_3d.view_location[:] in seen.pivots]
    free = [space for space in waiting if space.region_3d.view_perspective != "CAMERA"]
    shift = place(context, overlay.preview)
    box.frame_points(free, overlay.preview.positions + shift)
    seen.pivots += [space.region_3d.view_location[:] for space in free]
    if limit := box.find(context.scene, session.previewed.run.capture):
        box.stand_on_preview(limit, shift)
    if hidden := presenting.hide_startup_cube(context):
        session.notice = Notice(presenting.hidden_text(hidden))


def close() -> None:
    overlay.hide()
    swatches.close()
    seen.preview = None
