"""Keeps the viewport's review in step with the session, and the review with the Subject Box."""

from bpy.types import Context

from ..backend.session import Notice, session
from ..engine.formats.corrections import NO_CORRECTIONS
from ..engine.formats.errors import InputError
from ..scene.blender.viewports import viewports
from ..scene.importing import presenting
from ..scene.preview import box
from ..scene.preview.review import figures, painting
from ..scene.preview.review.stage import stage


def refresh(context: Context) -> None:
    review = session.review
    if review is None:
        close()
    elif stage.review is None:
        _introduce(context)
    elif review.shown is not stage.review or review.corrections != stage.corrections:
        stage.change(review=review.shown, corrections=review.corrections)


def follow_box(context: Context) -> None:
    """Call while the box is not being dragged."""
    if (review := session.review) and stage.review is not None:
        limit = box.find(context.scene, review.run.capture)
        shape = limit and box.shape(limit)
        if shape is None or min(shape.size) > 0:
            try:
                review.correct(box=shape)
            except (InputError, OSError) as error:
                review.failure = str(error)


def close() -> None:
    if stage.review is not None:
        painting.hide()
        stage.change(review=None, corrections=NO_CORRECTIONS)


def _introduce(context: Context) -> None:
    review = session.review
    assert review is not None
    points = figures.subject_points(review.shown)
    place = box.preview_landing(context, points)
    shown = {"review": review.shown, "corrections": review.corrections, "view": "ALL", "index": 0, "show_mask": True}
    stage.change(folder=review.run.folder, capture=review.run.capture, place=place, **shown)
    painting.show()
    spaces = [space for space in viewports(context) if space.region_3d.view_perspective != "CAMERA"]
    box.frame_points(spaces, points + place)
    for space in spaces:
        space.region_3d.view_distance *= 2.2  # to show the cameras too
    if limit := box.find(context.scene, review.run.capture):
        box.stand_on_preview(limit, place)
    if hidden := presenting.hide_startup_cube(context):
        session.notice = Notice(presenting.hidden_text(hidden))
