import json
import time

import bpy
import numpy as np
import pytest
from mathutils import Matrix

ROOM = (100, 50, 400, 400)


class Reviewer:
    """Writes what the engine would, while the stand-in only waits."""

    def __init__(self, addon):
        self.addon, self.formats = addon, addon("engine.formats.review")
        self.stage = addon("scene.preview.review.stage").stage

    def open(self):
        bpy.ops.flashscan.review()
        self.folder = self.addon.session.job.run.folder
        self.addon.wait((self.folder / "job.json").exists)
        self.answer()
        return self.addon.session.review

    def kept(self):
        return self.addon("engine.formats.corrections").kept_corrections(self.folder)

    def answer(self, *problems):
        """Two cameras that look down on the corners of a cube around (10, 0, 0), and a photo without a place."""
        formats, folder = self.formats, self.folder / "review"
        folder.mkdir(exist_ok=True)
        projection = np.array([[1, 0, -0.5, -7.5], [0, -1, -0.5, 2.5], [0, 0, -1, 5.0]])
        photos = [formats.ReviewPhoto(f"{name}.jpg", 8, 4, projection, "found") for name in "ab"]
        corners = np.float32([*(np.indices((2, 2, 2)).reshape(3, 8).T * 2 - 1 + (10, 0, 0)), (13, 0, -1)])
        points = formats.Points(corners, np.zeros((9, 3), np.uint8), np.uint8([formats.ON_HULL] * 8 + [formats.AROUND]))
        review = formats.Review(
            [*photos, formats.ReviewPhoto("c.jpg", 8, 4, None)], points, self.kept(), [*problems], []
        )
        for name, left_half in ((formats.picture_file(0), False), (formats.mask_file(0), True)):
            image = bpy.data.images.new("made", 8, 4)
            image.pixels = np.tile(np.float32([1] * 4 + [not left_half] * 4)[:, None], (4, 4)).ravel()
            image.save(filepath=str(folder / name))
            bpy.data.images.remove(image)
        before = self.stage.review
        self.addon("engine.formats.files").replace_files(folder, formats.review_files(review))
        self.addon.wait(lambda: self.stage.review is not before)


@pytest.fixture
def reviewer(addon, capture):
    return Reviewer(addon)


def test_corrections_reach_the_fit_in_the_same_folder_and_nothing_stays_in_the_scene(addon, reviewer, engine, capture):
    review, stage, handles = reviewer.open(), reviewer.stage, bpy.context.window_manager.flashscan_review
    assert addon.session.job is None and "--review" in json.loads((reviewer.folder / "options.json").read_text())
    handles.photo = 1
    assert handles.view == "PHOTO" and stage.pixels[1, 1].tolist() == [255] * 3 and stage.pixels[1, 7, 0] < 150
    handles.show_mask = False
    assert stage.pixels.min() == 255

    bpy.ops.flashscan.mark_subject(subject=False, at=(0.25, 0.5))
    bpy.ops.flashscan.mark_subject(subject=True, point=(3, 0, 0))
    assert [(click.subject, click.photo, click.point) for click in reviewer.kept().clicks] == [
        (False, "a.jpg", ()),
        (True, "", (13, 0, -1)),
    ]
    bpy.ops.flashscan.undo_click()
    handles.photo += 1
    bpy.ops.flashscan.leave_out_photo()
    assert review.waiting and [stage.state(photo) for photo in review.shown.photos] == ["", "left out", "not placed"]
    reviewer.answer()
    assert not review.waiting

    following = review.job.process
    assert engine.start().run.folder == reviewer.folder and following.poll() is not None
    assert len(reviewer.kept().clicks) == 1 and reviewer.kept().left_out == ("b.jpg",)
    assert stage.review is None and not addon("scene.blender.objects").datablocks() - {bpy.context.scene}
    engine.finish()
    earlier = reviewer.kept()
    (capture / "finish").unlink()
    later = engine.start().run.folder
    assert later != reviewer.folder and addon("engine.formats.corrections").kept_corrections(later) == earlier


def test_the_box_is_placed_and_turned_before_any_fit(addon, reviewer):
    review = reviewer.open()
    bpy.ops.flashscan.add_subject_box()
    assert bpy.context.object.location[:] == pytest.approx((0, 0, 1)) and reviewer.stage.view == "SCENE"
    bpy.context.object.rotation_euler.z, bpy.context.object.scale.x = np.radians(30), 0.5
    addon.wait(lambda: review.waiting)
    assert vars(reviewer.kept().box) == {"center": (10, 0, 0), "size": (1, 2.2, 2.2), "rotation": (0, 0, 30)}
    bpy.ops.flashscan.remove_subject_box()
    addon.wait(lambda: not review.waiting)
    assert reviewer.kept().box is None


def test_the_mouse_finds_its_spot_in_a_photo_in_the_overview_and_in_space(reviewer):
    reviewer.open()
    stage = reviewer.stage
    left, bottom, width, height = stage.tiles(ROOM)[1][1]
    assert vars(stage.click_in_photo(True, ROOM, left + width / 4, bottom + height / 4))["at"] == (0.25, 0.75)
    stage.change(view="PHOTO", index=1)
    click = stage.click_in_photo(False, ROOM, 200, 300)
    assert (click.photo, click.at) == ("b.jpg", (0.25, 0.25)) and stage.click_in_photo(False, ROOM, 200, 60) is None
    from_above = Matrix.Diagonal((0.1, 0.1, -0.1, 1))
    assert stage.click_in_space(False, from_above, (400, 400), 222, 181).point == (11, -1, 1)
    assert stage.click_in_space(False, from_above, (400, 400), 20, 20) is None


def test_an_engine_that_has_gone_starts_again_and_a_failure_is_told_once(addon, reviewer, capture):
    review = reviewer.open()
    first = review.job
    first.cancel()
    addon.wait(lambda: first.state != "running")
    (capture / "bad").touch()
    bpy.ops.flashscan.mark_subject(at=(0.5, 0.5))
    addon.wait(lambda: review.failure)
    failed, deadline = review.job, time.monotonic() + 0.1
    addon.wait(lambda: time.monotonic() > deadline)
    assert review.job is failed is not first and review.failure == "a.jpg: is broken. Remove it."


@pytest.mark.parametrize("how", ["button", "file", "capture"])
def test_closing_ends_the_engine_and_keeps_the_corrections(addon, reviewer, capture, how):
    process = reviewer.open().job.process
    bpy.ops.flashscan.leave_out_photo()
    if how == "capture":
        bpy.context.scene.flashscan.capture = str(capture.parent)
    else:
        bpy.ops.flashscan.close_review() if how == "button" else bpy.ops.wm.read_homefile(use_empty=True)
    addon.wait()
    assert process.poll() is not None and reviewer.stage.review is None and reviewer.kept().left_out == ("a.jpg",)
