import numpy as np
import pytest
from flashscan.engine.capture.images.orientation import Orientation
from PIL import Image, ImageOps

ORIENTATION = 274
MASKS = [f"masks/{index:02d}.png" for index in range(4)]


def store(studio, tags, poses_upright, masks_upright, size=(96, 64), bearings=(0, 90, 180, 270)):
    studio.shoot(masks=MASKS, size=size, bearings=bearings)
    for name, mask_name, color, mask, tag in zip(studio.names, MASKS, studio.colors, studio.masks, tags, strict=True):
        orientation = Orientation.from_exif(tag)
        color, mask = studio.encode(color), mask.astype(np.uint8) * 255
        if poses_upright:
            color, mask = orientation.stored(color), orientation.stored(mask)
        studio.save(name, color, {ORIENTATION: tag})
        studio.save(mask_name, orientation.upright(mask) if masks_upright else mask)


@pytest.mark.parametrize("tag", range(1, 9))
def test_orientations_agree_with_pillow(studio, tag):
    stored = np.arange(6, dtype=np.uint8).reshape(2, 3)
    with Image.open(studio.save("a.png", stored, {ORIENTATION: tag})) as image:
        upright = np.asarray(ImageOps.exif_transpose(image))
    assert np.array_equal(Orientation.from_exif(tag).upright(stored), upright)
    assert np.array_equal(Orientation.from_exif(tag).stored(upright), stored)


@pytest.mark.parametrize("masks_upright", [False, True])
@pytest.mark.parametrize("poses_upright", [False, True])
@pytest.mark.parametrize("tags", [(1, 3, 6, 8), (2, 4, 5, 7)])
def test_mixed_orientations(studio, tags, poses_upright, masks_upright):
    store(studio, tags, poses_upright, masks_upright)
    capture = studio.load()
    studio.assert_true_to_scene(capture, error=0.001)
    assert [view.camera.width for view in capture.views] == ([96, 96, 64, 64] if poses_upright else [96] * 4)


@pytest.mark.parametrize("upright", [False, True])
@pytest.mark.parametrize(("tag", "size"), [(3, (300, 200)), (2, (300, 200)), (6, (200, 200))])
def test_the_pictures_decide_where_the_shape_cannot(studio, tag, size, upright):
    store(studio, [tag] * 4, upright, not upright, size, bearings=(0, 15, 30, 45))
    capture = studio.load()
    studio.assert_true_to_scene(capture, error=0.001)
    assert "EXIF" not in str(capture.warnings)


def test_an_undecidable_turn_is_named(studio):
    store(studio, [3] * 4, False, False)
    assert "does not say whether EXIF rotation was applied" in str(studio.load().warnings)


def test_a_given_light_stays_where_it_is_in_the_world(studio):
    store(studio, [6] * 4, True, True)
    studio.write_transforms(studio.transforms() | {"light_position": [0.1, 0.02, 0]})
    capture = studio.load()
    expected = studio.cameras[0].rotation.T @ [0.1, 0.02, 0]
    np.testing.assert_allclose(capture.views[0].camera.rotation.T @ capture.light_position, expected, atol=1e-9)
