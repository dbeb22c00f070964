import cv2
import numpy as np
import pytest
from flashscan.engine.capture.checks.advice import pose_advice, shading_change
from flashscan.engine.capture.checks.precheck import check_capture
from flashscan.engine.capture.images.photos import Photo
from flashscan.engine.capture.inventory import Shot
from flashscan.engine.capture.pose_files.poses import Pose
from flashscan.engine.capture.views import View

FLASH = 37385
MASKS = [f"masks/{index:02d}.png" for index in range(24)]


def advise(studio, cameras, sun=None, light_known=True):
    views = {}
    for index, camera in enumerate(cameras):
        photo = Photo(studio.root, f"{index:02d}", (camera.width, camera.height))
        shot = Shot(photo, Pose(photo.name, None, camera.world_to_camera))
        views[shot] = View(photo.name, camera, None if light_known else studio.trace(camera, sun=sun, grain=30)[0])
    return " ".join(pose_advice(list(views), views, light_known))


def test_a_good_capture_gets_no_advice(studio):
    studio.shoot(masks=MASKS, bearings=range(0, 360, 15))
    assert check_capture(studio.root)["warnings"] == []


def test_bad_photos_are_named(studio):
    studio.shoot(masks=MASKS, bearings=range(0, 360, 15))
    colors = list(studio.colors)
    colors[1], colors[2] = cv2.GaussianBlur(colors[1], (0, 0), 2.5), cv2.blur(colors[2], (9, 1))
    colors[3] = np.minimum(colors[3] * 5, 1)
    for index, (name, color) in enumerate(zip(studio.names, colors, strict=True)):
        studio.save(name, studio.encode(color), {FLASH: 16 if index == 4 else 9})
    studio.save(MASKS[5], ~studio.masks[5])
    advice = " ".join(check_capture(studio.root)["warnings"])
    assert "Blurry: images/01.png, images/02.png." in advice
    assert "Over-exposed: images/03.png." in advice
    assert "not for: images/04.png." in advice
    assert "inverted: images/05.png." in advice


def test_unseen_sides(studio):
    assert "180° are missing between 00 and 09" in advise(studio, [studio.camera(20 * i) for i in range(10)])
    assert "the top" in advise(studio, [studio.camera(20 * i, elevation=2) for i in range(18)])
    assert "one direction" in advise(studio, [studio.camera(20 * i, elevation=80) for i in range(18)])


@pytest.mark.parametrize("sun", [None, (0.6, 0.0, 0.8)])
def test_a_light_that_stays_put_is_noticed(studio, sun):
    advice = advise(studio, [studio.camera(20 * i, size=(400, 400)) for i in range(4)], sun, light_known=False)
    assert ("light does not seem to move" in advice) == (sun is not None)


def test_a_flash_changes_the_shading_measurably(studio):
    cameras = [studio.camera(20 * i, size=(400, 400)) for i in range(4)]
    assert shading_change([View("", camera, studio.trace(camera, grain=30)[0]) for camera in cameras]) > 0.5
