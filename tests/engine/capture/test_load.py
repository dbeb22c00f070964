import cv2
import numpy as np
import pytest
from flashscan.engine.capture.checks.precheck import check_capture
from flashscan.engine.formats.errors import InputError

ISO, F_NUMBER, SHUTTER, MODEL = 34855, 33437, 33434, 272
MASKS = [f"masks/{index:02d}.png" for index in range(4)]


def test_a_capture_with_poses_and_alpha(studio):
    studio.shoot()
    studio.write_transforms(studio.transforms() | {"light_position": [0.1, 0, 0], "light_intensity": 7})
    before = sorted(studio.root.rglob("*"))
    capture = studio.load()
    studio.assert_true_to_scene(capture, error=0.001)
    assert [view.name for view in capture.views] == studio.names
    assert capture.views[0].color.dtype == capture.views[0].mask.dtype == np.float16
    assert capture.flash_watts is None
    assert capture.light_position.tolist() == [0.1, 0, 0]
    assert sorted(studio.root.rglob("*")) == before


@pytest.mark.parametrize(("resolution", "width"), [(1000, 192), (44, 96), (22, 48)])
def test_resolution_is_that_of_the_subject(studio, resolution, width):
    studio.shoot(size=(192, 128))
    mask = np.zeros((128, 192), np.uint8)
    mask[20:108, 50:120] = 255
    for name in MASKS:
        studio.save(name, mask)
        studio.save(name.replace("masks", "images"), np.full((128, 192, 3), 99, np.uint8))
    assert {view.color.shape[1] for view in studio.load(resolution=resolution).views} == {width}


def test_a_tiny_subject_does_not_make_the_frame_huge(studio):
    studio.shoot(masks=MASKS)
    for name in MASKS:
        studio.save(name, np.pad(np.full((8, 8), 255, np.uint8), [(28, 28), (44, 44)]))
    assert studio.load(resolution=20).views[0].camera.width == 50


@pytest.mark.parametrize("also_mask_file", [False, True])
def test_resizing_is_linear_and_applies_alpha_once(studio, also_mask_file):
    studio.shoot()
    picture = np.zeros((64, 96, 4), np.uint8)
    picture[::2, :, :2] = 255  # red and green: stripes of white and black
    picture[:, ::2, 3] = 153  # alpha: stripes of 0.6 and 0, across them
    picture[:, 1::2, 2] = 255  # blue only where it is transparent
    for name, mask in zip(studio.names, MASKS, strict=True):
        studio.save(name, picture)
        if also_mask_file:
            studio.save(mask, np.where(picture[..., 3] > 0, 255, 0).astype(np.uint8))
    view = studio.load(resolution=48).views[0]
    assert view.mask.shape == (32, 48)
    np.testing.assert_allclose(view.mask, 0.3, atol=1e-3)
    np.testing.assert_allclose(view.color[5, 5], [0.15, 0.15, 0], atol=1e-3)


def test_exposure_follows_iso_and_aperture_but_not_the_shutter(studio):
    studio.shoot(masks=MASKS)
    settings = [(100, 4.0, 0.01), (100, 4.0, 0.1), (200, 4.0, 0.01), (100, 8.0, 0.01)]
    for name, color, (iso, f_number, shutter) in zip(studio.names, studio.colors, settings, strict=True):
        studio.save(name, studio.encode(color), {ISO: iso, F_NUMBER: f_number, SHUTTER: shutter})
    capture = studio.load()
    assert [view.exposure for view in capture.views] == pytest.approx([1, 1, 2, 0.25])
    assert not capture.rendered


def test_photos_resized_after_posing_and_two_lenses(studio):
    studio.shoot(size=(192, 128))
    studio.cameras = [*studio.cameras[:3], studio.camera(270, size=(128, 128))]
    color, mask = studio.trace(studio.cameras[3].resized(100, 100))
    studio.save(studio.names[3], np.dstack([studio.encode(color), mask.astype(np.uint8) * 255]))
    studio.write_transforms(studio.transforms())
    capture = studio.load()
    studio.assert_true_to_scene(capture)
    assert capture.views[3].camera.width == 100


def test_cropped_photos_are_refused(studio):
    studio.shoot()
    for name in studio.names:
        cv2.imwrite(str(studio.root / name), np.zeros((64, 80, 3), np.uint8))
    with pytest.raises(InputError, match="80×64 but was posed as 96×64"):
        studio.load()


@pytest.mark.parametrize("keep", [0, 20, 400])
def test_a_damaged_photo_is_left_out_by_name(studio, keep):
    studio.shoot()
    file = studio.root / studio.names[1]
    file.write_bytes(file.read_bytes()[:keep])
    capture = studio.load()
    studio.assert_true_to_scene(capture, count=3)
    assert any("Left out" in warning and "01.png" in warning for warning in capture.warnings)


def test_the_solver_gets_photos_as_the_sensor_saw_them(studio, monkeypatch):
    def stop(photos, cache_folder, progress):
        raise LookupError(photos)

    monkeypatch.setattr("flashscan.engine.sfm.poses.solve_poses", stop)
    for tag in (1, 3, 6, 8, 9, 91):
        file = studio.save(f"{tag}.jpg", np.full((240, 360, 3), 99, np.uint8), {274: tag, 41989: 50})
    file.write_bytes(file.read_bytes()[:-900])
    with pytest.raises(LookupError) as stopped:
        studio.load()
    photos = stopped.value.args[0]
    assert [photo.up for photo in photos[:4]] == [(0, -1), (0, 1), (-1, 0), (1, 0)]
    assert {photo.read(90).shape for photo in photos} == {(60, 90, 3)}
    assert [photo.read(90).max() for photo in photos] == [99] * 5 + [0]
    assert photos[0].focal_pixels == pytest.approx(500)


def test_missing_and_empty_folders(studio):
    with pytest.raises(InputError, match="does not exist"):
        studio.load("nowhere")
    with pytest.raises(InputError, match="holds no photos"):
        studio.load()


def test_check_counts_without_solving(studio):
    studio.shoot(masks=[*MASKS[:3], None])
    studio.write_transforms({"frames": studio.transforms()["frames"][1:]})
    report = check_capture(studio.root)
    assert (report["photos"], report["posed"], report["masked"]) == (4, 3, 3)
    assert "No mask: images/03.png" in str(report["warnings"])
    assert "left out: images/00.png" in str(report["warnings"])
    capture = studio.load()
    assert report["warnings"] == capture.warnings and (len(capture.views), capture.left_out) == (3, 1)
    (studio.root / "transforms.json").unlink()
    assert check_capture(studio.root)["posed"] == 0


def test_loading_needs_neither_torch_nor_pycolmap(run_python):
    modules = ", ".join(
        f"flashscan.engine.{name}" for name in ("capture.checks.precheck", "commands.loading", "sfm.poses")
    )
    code = f"import sys, {modules}; assert not {{'torch', 'pycolmap'}} & set(sys.modules)"
    assert run_python("-c", code).returncode == 0
