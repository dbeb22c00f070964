from dataclasses import replace

import cv2
import numpy as np
import pytest
from flashscan.engine.capture.color import to_srgb8
from flashscan.engine.capture.solve import poses
from flashscan.engine.capture.solve.poses import SolvePhoto, solve_poses
from flashscan.engine.errors import InputError


def photo(name, pixels):
    """Said to be twice the size of its pixels, as a large photo is to the solver."""
    height, width = pixels.shape[:2]

    def read(side):
        side = min(side, width)
        return cv2.resize(pixels, (side, side * height // width), interpolation=cv2.INTER_AREA)

    return SolvePhoto(name, 2 * width, 2 * height, 2.1 * width, "lens", read)


def ignore(stage, fraction):
    pass


@pytest.fixture(scope="module")
def solved(tabletop, tmp_path_factory):
    scene = tabletop(count=40, width=280, keep=range(10))
    names = [f"é {number}.jpg" for number in np.random.default_rng(0).permutation(10)]  # not in shooting order
    photos = [photo(name, to_srgb8(color.astype(np.float32))) for name, color in zip(names, scene.colors, strict=True)]
    folder, fractions = tmp_path_factory.mktemp("wörk"), []
    model = solve_poses(photos, folder, lambda stage, fraction: fractions.append(fraction))
    return scene, photos, folder, model, fractions


def test_poses_are_right_upright_and_at_full_size(solved):
    scene, photos, _, model, fractions = solved
    images = [model.find_image_with_name(each.name) for each in photos]
    assert model.num_reg_images() == len(photos)
    turns = [i.cam_from_world().rotation.matrix().T @ c.rotation for i, c in zip(images, scene.cameras, strict=True)]
    assert np.abs(turns - np.mean(turns, axis=0)).max() < np.radians(0.5)
    assert turns[0][2, 2] > np.cos(np.radians(1))
    assert (images[0].camera.width, images[0].camera.focal_length) == (560, pytest.approx(560, rel=0.02))
    assert np.median([point.xyz[2] for point in model.points3D.values()]) == pytest.approx(0, abs=0.01)
    model.update_point_3d_errors()
    assert model.compute_mean_reprojection_error() < 1.5
    assert fractions == sorted(fractions) and fractions[-1] == 1


def test_cache_serves_the_same_photos_only(solved, monkeypatch):
    _, photos, folder, model, _ = solved
    monkeypatch.setattr(poses, "_solve", lambda *_: 1 / 0)
    again = solve_poses(photos[::-1], folder, ignore)
    assert np.array_equal(again.image(1).cam_from_world().matrix(), model.image(1).cam_from_world().matrix())
    with pytest.raises(ZeroDivisionError):
        solve_poses([replace(photos[0], read=photos[1].read), *photos[1:]], folder, ignore)


@pytest.mark.parametrize("levels", [1, 256])
def test_unrelated_photos_stop_quietly_with_the_count(tmp_path, capfd, levels):
    rng = np.random.default_rng(0)
    photos = [photo(f"{index}.jpg", rng.integers(levels, size=(60, 80, 3), dtype=np.uint8)) for index in range(7)]
    with pytest.raises(InputError, match="only 0 of 7 photos.*Walk around"):
        solve_poses(photos, tmp_path, ignore)
    assert capfd.readouterr() == ("", "")
    with pytest.raises(InputError, match="there are 3"):
        solve_poses(photos[:3], tmp_path, ignore)


def test_an_exact_focal_length_is_kept_and_not_served_from_the_cache(solved):
    _, photos, folder, _, _ = solved
    model = solve_poses([replace(each, focal_pixels=570.0, focal_is_exact=True) for each in photos], folder, ignore)
    assert model.camera(1).focal_length == pytest.approx(570)
