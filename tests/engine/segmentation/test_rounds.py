"""Masks, tables and guessed angles of a subject that turns and is flipped."""

from dataclasses import replace

import numpy as np
import pytest
from flashscan.engine.capture.color.spaces import to_srgb8
from flashscan.engine.capture.reading import no_progress
from flashscan.engine.capture.views import Capture, View
from flashscan.engine.formats.errors import InputError
from flashscan.engine.geometry.turntable import Axis
from flashscan.engine.segmentation import classifier, pretrained, segment, tables, weights
from flashscan.engine.segmentation.angles import confirm_angles
from flashscan.engine.segmentation.subject import find_subject

SHOTS = [(0, 25, 60 * step + tilt / 3, tilt) for tilt in (0, 90) for step in range(6)]
needs_segmenter = pytest.mark.skipif(not weights.find_weights(), reason="`flashscan install-segmenter` has not run")


@pytest.fixture(scope="module", autouse=True)
def small_effort():
    small = {"grid_sides": (50, 50, 60), "rough_sides": (40, 60), "examples": 8000, "pretrained_side": 256}
    with pytest.MonkeyPatch.context() as patch:
        for module in (segment, classifier, pretrained, tables):
            patch.setattr(module, "OPTIONS", replace(module.OPTIONS, **small))
        yield


@pytest.fixture(scope="module")
def scene(handled):
    return handled(SHOTS, 200, pattern=0)


def capture_of(scene):
    views = [
        View(f"{index:02}.jpg", camera, color.astype(np.float16), round=index // 6)
        for index, (camera, color) in enumerate(zip(scene.cameras, scene.colors, strict=True))
    ]
    rays = np.random.default_rng(0).normal(size=(1500, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return Capture(views, np.concatenate([c + r * rays for c, r, _ in scene.BALLS]), subject_moves=True)


def find(capture, folder):
    return find_subject(capture, folder, keep_ground=False, box=None, progress=no_progress)


def overlap(capture, scene):
    found, true = np.array([view.mask > 0.5 for view in capture.views]), np.array(scene.owners) > 0
    return (found & true).sum() / (found | true).sum()


@needs_segmenter
def test_the_segmenter_masks_both_rounds_and_looks_only_at_added_photos(scene, tmp_path, monkeypatch):
    capture, embed, looks = capture_of(scene), pretrained.PretrainedSegmenter.embed, []
    before = find(replace(capture, views=capture.views[:-1]), tmp_path)
    monkeypatch.setattr(pretrained.PretrainedSegmenter, "embed", lambda *given: looks.append(1) or embed(*given))
    found = find(capture, tmp_path)
    assert len(looks) == 1 and np.array_equal(found.views[0].mask, before.views[0].mask)
    assert overlap(found, scene) > 0.94 and not found.warnings

    upright, on_its_side = found.round_grounds
    assert found.ground is None
    assert [*upright.normal, upright.height] == pytest.approx([0, 0, 1, 0], abs=0.07)
    assert [*on_its_side.normal, on_its_side.height] == pytest.approx([0, 1, 0, -0.55], abs=0.07)
    assert upright.color / upright.color[0] == pytest.approx([1, 0.9, 0.733], abs=0.03)


@needs_segmenter
def test_a_plain_foot_without_sparse_points_is_masked_too(handled, tmp_path):
    class Footed(handled):
        BALLS = ((0, 0, 0.66), 0.36, (0.1, 0.3, 0.5)), ((0, 0, 0.36), 0.36, (0.7, 0.7, 0.7))

    capture = capture_of(scene := Footed(SHOTS, 200, pattern=0))
    assert overlap(find(replace(capture, points=capture.points[:1500]), tmp_path), scene) > 0.94


def test_without_the_segmenter_colour_finds_the_subject_and_a_warning_says_so(scene, tmp_path, monkeypatch):
    monkeypatch.setenv(weights.FOLDER_VARIABLE, str(tmp_path))
    found = find(capture_of(scene), tmp_path)
    assert overlap(found, scene) > 0.9
    assert len(found.warnings) == 1 and "segmenter is not installed" in found.warnings[0]


@needs_segmenter
def test_a_negative_click_takes_a_ball_away(scene):
    segmenter, owner = pretrained.PretrainedSegmenter(weights.find_weights()), scene.owners[0]
    photo = segmenter.embed(to_srgb8(scene.colors[0].astype(np.float32)))
    first, second = (np.argwhere(owner == ball).mean(0)[::-1] for ball in (1, 2))
    spots = first + 12 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    rows, columns = np.nonzero(owner)
    box = columns.min(), rows.min(), columns.max(), rows.max()
    both, one = segmenter.segment(photo, [first, second], box=box) > 0, segmenter.segment(photo, spots, [second]) > 0
    assert both[owner == 2].mean() > 0.8 and one[owner == 2].mean() < 0.1 and one[owner == 1].mean() > 0.8


def test_a_folder_without_sound_weights_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no model.safetensors"):
        weights.install_weights(tmp_path)
    (tmp_path / weights.FILE).write_bytes(b"<html>Sign in</html>")
    with pytest.raises(InputError, match="model.safetensors: is damaged"):
        weights.install_weights(tmp_path)


def test_outlines_settle_a_guessed_angle_or_leave_the_photo_out(scene):
    capture, axis = capture_of(scene), Axis(np.array([0.0, 0.0, 1.0]), np.zeros(3))
    for view, owner in zip(capture.views, scene.owners, strict=True):
        view.mask = (owner > 0).astype(np.float16)
    for view in capture.views[1:3]:
        view.axis = axis
        view.camera = replace(view.camera, world_to_camera=axis.turned(view.camera.world_to_camera, np.radians(7)))
    capture.views[2].mask = np.roll(capture.views[2].mask, 12, axis=0)
    settled = confirm_angles(capture)
    assert settled.views[1].camera.rotation == pytest.approx(scene.cameras[1].rotation, abs=np.radians(1))
    assert len(settled.views) == 11 and settled.left_out == 1 and "left out: 02.jpg" in settled.warnings[0]
