"""The photo source: from files, and from views in memory."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from flashscan.engine.capture import develop, pyramid
from flashscan.engine.capture.pose_files.lens import Polynomial
from flashscan.engine.capture.views import Capture
from flashscan.engine.commands.loading import load_capture
from flashscan.engine.formats.settings import Settings
from flashscan.engine.stereo.pictures import Pictures, chores_for_pictures

SIZE = 384, 256
MASKS = [f"masks/{index:02d}.png" for index in range(4)]


def span(view):
    return max(cv2.boundingRect((view.mask > 0.3).astype(np.uint8))[2:])


def assert_true(studio, view, error):
    color, mask = studio.trace(view.camera)
    assert view.color.dtype == view.mask.dtype == np.float16
    assert np.abs(view.color - color).mean() < error
    assert np.abs(view.mask - mask).mean() < 4 * error


@pytest.fixture
def decodes(monkeypatch):
    photos, decode = [], develop.decode
    monkeypatch.setattr(develop, "decode", lambda photo, *size: photos.append(photo) or decode(photo, *size))
    return photos


@pytest.mark.parametrize("masks", [None, MASKS])
def test_a_subject_comes_at_the_size_asked_for_and_is_never_enlarged(studio, masks):
    studio.shoot(masks=masks, size=SIZE)
    capture = studio.load(resolution=40)
    view = capture.views[1]
    for asked, error in ((30, 0.02), (70, 0.008), (120, 0.005)):
        subject = capture.photos.subject(view, asked / span(view))
        assert 0.88 * asked <= span(subject) <= 1.05 * asked
        assert span(subject) + 2 <= max(subject.mask.shape) <= 1.25 * asked
        assert_true(studio, subject, error)
    whole = capture.photos.subject(view, 100)
    assert whole.camera.fx == pytest.approx(studio.cameras[1].fx)
    assert whole.mask.sum(dtype=float) == studio.masks[1].sum()
    assert_true(studio, whole, 0.001)


def test_the_crop_is_undistorted(studio):
    studio.shoot(size=SIZE)
    camera, lens = studio.cameras[0], Polynomial((-0.3,), (0.02, 0.0))
    grid = np.stack(np.meshgrid(np.arange(SIZE[0]), np.arange(SIZE[1])), axis=-1).reshape(-1, 2) + 0.5
    rays = seen = (grid - [camera.cx, camera.cy]) / [camera.fx, camera.fy]
    for _ in range(30):
        rays = rays + seen - lens(rays)
    color, mask = studio.trace(camera, rays.reshape(*SIZE[::-1], 2))
    studio.save(studio.names[0], np.dstack([studio.encode(color), mask * np.uint8(255)]))
    studio.write_transforms(studio.transforms() | {"k1": -0.3, "p1": 0.02})
    capture = studio.load(resolution=40)
    assert_true(studio, capture.photos.subject(capture.views[0], 100), 0.002)


def test_unmasked_colour_shows_the_background_in_the_cards_colours(studio):
    studio.shoot(masks=MASKS, size=SIZE)
    studio.save(studio.names[0], studio.encode(np.full((*SIZE[::-1], 3), 0.2)))
    card = studio.save("images/card.png", studio.encode(np.full((64, 96, 3), [0.36, 0.3, 0.24])))
    capture = load_capture(
        studio.root, resolution=40, cache_folder=studio.cache, settings=Settings(color_card=str(card))
    )
    plain, masked = (capture.photos.subject(capture.views[0], 2.5, masked=masked) for masked in (False, True))
    assert plain.mask.min() == 0 and np.abs(plain.color - [0.2, 0.24, 0.3]).max() < 0.01
    assert np.abs(masked.color - plain.color * plain.mask[..., None]).max() < 0.001
    bare = capture.photos.subject(capture.views[0], 2.5, masked=False, outlined=False)
    assert bare.mask is None and np.array_equal(bare.color, plain.color) and bare.camera.cx == plain.camera.cx


def test_the_views_own_mask_frame_and_exposure_are_followed(studio):
    studio.shoot(size=SIZE)
    capture = studio.load(resolution=80)
    view = capture.views[0]
    left = np.broadcast_to(np.arange(view.camera.width) < view.camera.cx + 10, view.mask.shape)
    moved = replace(view, camera=view.camera.in_frame(np.ones(3), 2), mask=view.mask * left, valid=left, exposure=3)
    subject = capture.photos.subject(moved, 100)
    assert subject.exposure == 3 and subject.camera.position == pytest.approx(moved.camera.position)
    edge = int(subject.camera.cx + 10 * subject.camera.fx / view.camera.fx)
    assert subject.valid[:, : edge - 3].all() and not subject.valid[:, edge + 3 :].any()
    assert subject.mask[:, edge - 3].any() and not subject.mask[:, edge + 6 :].any()


def test_found_masks_are_enlarged_onto_the_photo(studio):
    studio.shoot(masks=[MASKS[0], None, None, None], size=SIZE)
    capture = studio.load(resolution=80)
    view = capture.views[1]
    found = cv2.resize(studio.masks[1].astype(np.float32), view.color.shape[1::-1], interpolation=cv2.INTER_AREA)
    assert_true(studio, capture.photos.subject(replace(view, mask=found), 100), 0.004)
    assert capture.photos.subject(view, 100).color.shape == (*SIZE[::-1], 3)


@pytest.mark.parametrize(("budget", "count"), [(1e9, 1), (1e3, 3)])
def test_a_level_is_decoded_once_if_it_may_be_kept_and_leaves_no_file(studio, decodes, monkeypatch, budget, count):
    monkeypatch.setattr(pyramid, "OPTIONS", replace(pyramid.OPTIONS, pyramid_bytes=budget))
    studio.shoot(size=SIZE)
    capture = studio.load(resolution=40)
    decodes.clear()
    before = sorted(studio.cache.rglob("*"))
    first, _, again = (capture.photos.subject(capture.views[0], asked) for asked in (3, 2.8, 3))
    assert len(decodes) == count
    assert np.array_equal(first.color, again.color) and np.array_equal(first.mask, again.mask)
    del capture
    assert sorted(studio.cache.rglob("*")) == before


@pytest.mark.parametrize(("budget", "ahead", "later"), [(1e9, 4, 0), (1e3, 1, 4)])
def test_what_is_read_ahead_is_not_decoded_again(studio, decodes, monkeypatch, budget, ahead, later):
    monkeypatch.setattr(pyramid, "OPTIONS", replace(pyramid.OPTIONS, pyramid_bytes=budget))
    studio.shoot(size=SIZE)
    capture = studio.load(resolution=40)
    decodes.clear()
    for chore in chores_for_pictures(capture, 0.01):
        chore()
    assert len(decodes) == ahead
    Pictures.read(capture, 0.01)
    assert len(decodes) == ahead + later


def test_a_capture_in_memory_serves_its_views(studio):
    studio.shoot(size=SIZE)
    capture = Capture(studio.load().views)
    view = capture.views[2]
    assert capture.photos.subject(view, 100).camera.fx == view.camera.fx
    assert_true(studio, capture.photos.subject(view, 100), 0.001)
    small = capture.photos.subject(view, 60 / span(view))
    assert 57 <= span(small) <= 61
    assert_true(studio, small, 0.01)


@pytest.mark.parametrize("masks", [None, MASKS])
@pytest.mark.parametrize("size", [SIZE, (192, 128), (96, 64), (150, 100)])
def test_a_window_is_that_part_of_the_whole_picture(studio, masks, size):
    studio.shoot(masks=masks, size=SIZE)
    shot = studio.load(resolution=40).photos._shots[studio.names[1]]
    whole = develop.read_picture(shot, size, masked=False)
    for part, plane in zip(develop.develop_window(shot, size, (31, 17, 50, 40)), whole, strict=True):
        assert part == pytest.approx(plane[17:57, 31:81], abs=1e-6)


def test_the_finest_zoom_is_known_without_decoding(studio, decodes):
    studio.shoot(size=SIZE)
    capture = studio.load(resolution=40)
    view, before = capture.views[1], len(decodes)
    assert capture.photos.finest_zoom(view) * view.camera.fx == pytest.approx(studio.cameras[1].fx)
    assert len(decodes) == before
