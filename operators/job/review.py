"""Correcting an open review. Blender's undo does not reach it, as it is no part of the .blend file."""

from bpy.props import BoolProperty, FloatVectorProperty
from bpy.types import Area, Context, Region
from mathutils import Vector

from ...backend.review import OpenReview
from ...backend.session import session
from ...engine.formats.corrections import Click
from ...engine.formats.errors import Limits
from ...scene.preview.review import painting
from ...scene.preview.review.stage import stage
from .. import live_review
from ..base import Verb
from ..clicking import WaitingVerb
from ..requirements import needs

_HIDDEN = {"HIDDEN", "SKIP_SAVE"}
_open = needs(lambda _: session.review and stage.review, "Click Review first")


def _review() -> OpenReview:
    assert session.review is not None
    return session.review


def _correct(context: Context, **changes: object) -> None:
    _review().correct(**changes)
    live_review.refresh(context)


class MarkSubject(WaitingVerb):
    bl_idname = "flashscan.mark_subject"
    bl_label = "Mark Subject"
    bl_description = "Click in a photo or on a point, and all masks follow"
    requires = (
        _open,
        needs(lambda _: len(_review().corrections.clicks) < Limits.CLICKS.most, "Undo some clicks first"),
    )
    prompt = "Click in the photo, or on a point"

    subject: BoolProperty(name="Subject", description="Whether the spot is on the subject", options=_HIDDEN)  # type: ignore[valid-type]
    at: FloatVectorProperty(  # type: ignore[valid-type]
        description="For scripts: shares of the shown photo, from its top left", size=2, min=0, max=1, options=_HIDDEN
    )
    point: FloatVectorProperty(description="For scripts: a point in the world, in its place", options=_HIDDEN)  # type: ignore[valid-type]

    @classmethod
    def description(cls, context: Context, properties: "MarkSubject") -> str:
        if properties.subject:
            return "Click a part that was missed, or a neighbour that should come in. All masks follow"
        return "Click an object or a stand that should go, or table that was left in. All masks follow"

    def run(self, context: Context) -> None:
        if self.properties.is_property_set("point"):
            self._add(context, Click(self.subject, point=tuple(Vector(self.point) - stage.place)))
        else:
            self._add(context, Click(self.subject, stage.photo.name, tuple(self.at)))

    def pressed(self, context: Context, area: Area, region: Region, x: int, y: int) -> bool:
        if session.review is None or stage.review is None:  # It was closed meanwhile.
            return True
        if stage.view == "SCENE":
            view, size = region.data.perspective_matrix, (region.width, region.height)
            click = stage.click_in_space(self.subject, view, size, x, y)
        else:
            click = stage.click_in_photo(self.subject, painting.room(context, area, region), x, y)
        if click is None:
            self.report({"WARNING"}, f"There is no {'point' if stage.view == 'SCENE' else 'photo'} at that spot")
        return click is not None and self._add(context, click)

    def _add(self, context: Context, click: Click) -> bool:
        if any(photo.name == click.photo and not photo.mask for photo in _review().shown.photos):
            self.report({"WARNING"}, "That photo has no place or no mask. Click in another one")
            return False
        _correct(context, clicks=(*_review().corrections.clicks, click))
        return True


class UndoClick(Verb):
    bl_idname = "flashscan.undo_click"
    bl_label = "Undo Click"
    bl_description = "Take back the last click on the subject or beside it"
    requires = (_open, needs(lambda _: _review().corrections.clicks, "There is no click to take back"))

    def run(self, context: Context) -> None:
        _correct(context, clicks=_review().corrections.clicks[:-1])


class LeaveOutPhoto(Verb):
    bl_idname = "flashscan.leave_out_photo"
    bl_label = "Leave Out"
    bl_description = "Reconstruct without this photo, as for a blurred one. Click again to take it back in"
    requires = (_open, needs(lambda _: stage.photo.projection is not None, "This photo was not placed"))

    def run(self, context: Context) -> None:
        _correct(context, left_out=tuple(sorted({*_review().corrections.left_out} ^ {stage.photo.name})))


class CloseReview(Verb):
    bl_idname = "flashscan.close_review"
    bl_label = "Close Review"
    bl_description = "Stop showing the review. Its corrections are kept for the next Review or Reconstruct"
    requires = (_open,)

    def run(self, context: Context) -> None:
        session.close_review()
        live_review.refresh(context)
