import shutil
import subprocess
from dataclasses import replace

import cv2
import numpy as np
import pytest
from flashscan.engine.capture.color.spaces import to_srgb8
from flashscan.engine.formats.errors import InputError
from flashscan.engine.sfm import poses
from flashscan.engine.sfm.poses import SolvePhoto, solve_poses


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
    names = [f"é\udce9 {number}.jpg" for number in np.random.default_rng(0).permutation(10)]  # not in shooting order
    photos = [photo(name, to_srgb8(color.astype(np.float32))) for name, color in zip(names, scene.colors, strict=True)]
    folder, fractions = tmp_path_factory.mktemp("wörk"), []
    model = solve_poses(photos, folder, lambda stage, fraction: fractions.append(fraction))
    return scene, photos, folder, model, fractions


def bits(model):
    return [(pose.name, pose.lens, pose.world_to_camera.tobytes()) for pose in model.poses], model.points().tobytes()


def test_poses_are_right_upright_and_at_full_size(solved):
    scene, photos, _, model, fractions = solved
    by_name = {pose.name: pose for pose in model.poses}
    found = [by_name[each.name] for each in photos]
    turns = [pose.world_to_camera[:3, :3].T @ c.rotation for pose, c in zip(found, scene.cameras, strict=True)]
    assert np.abs(turns - np.mean(turns, axis=0)).max() < np.radians(0.5)
    assert turns[0][2, 2] > np.cos(np.radians(1))
    assert (found[0].lens.width, found[0].lens.fx) == (560, pytest.approx(560, rel=0.02))
    assert np.median(model.points()[:, 2]) == pytest.approx(0, abs=0.01)
    heights = np.array([pose.lens.pinhole(pose.world_to_camera).position[2] for pose in found])
    ratios = heights / [camera.position[2] for camera in scene.cameras]
    assert ratios == pytest.approx(ratios.mean(), rel=0.03)
    assert fractions == sorted(fractions) and fractions[-1] == 1


def test_cache_serves_the_same_photos_only(solved, monkeypatch):
    _, photos, folder, model, _ = solved
    monkeypatch.setattr(poses, "_solve", lambda *_: 1 / 0)
    assert bits(solve_poses(photos[::-1], folder, ignore)) == bits(model)
    with pytest.raises(ZeroDivisionError):
        solve_poses([replace(photos[0], read=photos[1].read), *photos[1:]], folder, ignore)


def test_an_interrupted_solve_leaves_no_process_and_is_repeated_to_the_bit(solved, tmp_path, monkeypatch):
    _, photos, folder, model, _ = solved
    children, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: children.append(start(*a, **k)) or children[-1])

    def interrupt(stage, fraction):
        if children:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve_poses(photos, tmp_path, interrupt)
    assert children[0].returncode not in (None, 0)
    (tmp_path / "poses/.solving-killed").mkdir()
    cut = shutil.copytree(model.path, tmp_path / model.path.relative_to(folder))
    (cut / "points3D.bin").write_bytes((cut / "points3D.bin").read_bytes()[:999])
    assert bits(solve_poses(photos, tmp_path, ignore)) == bits(model)
    assert list((tmp_path / "poses").iterdir()) == [cut]


def test_the_solver_ends_when_its_parent_is_gone(solved, tmp_path, monkeypatch):
    start = subprocess.Popen

    def orphan(*arguments, **options):
        child = start(*arguments, **options)
        child.stdin.close()  # as the system does for a parent that is killed
        return child

    monkeypatch.setattr(subprocess, "Popen", orphan)
    with pytest.raises(RuntimeError, match="ended with status 1: $"):
        solve_poses(solved[1], tmp_path, ignore)


@pytest.mark.parametrize(
    ("levels", "seeds", "message"),
    [
        (256, range(7), "0.jpg to 6.jpg: only 0 of 7 photos.*Walk around"),
        (5, range(7), "0.jpg: is all black"),
        (256, [0, 1] * 4, "needs 6 different photos, and these 8 hold 2"),
    ],
)
def test_hopeless_photos_stop_quietly_with_the_cause(tmp_path, capfd, levels, seeds, message):
    noise = [np.random.default_rng(seed).integers(levels, size=(60, 80, 3), dtype=np.uint8) for seed in seeds]
    with pytest.raises(InputError, match=message):
        solve_poses([photo(f"{index}.jpg", pixels) for index, pixels in enumerate(noise)], tmp_path, ignore)
    assert capfd.readouterr() == ("", "")


def test_a_given_focal_length_is_named_when_nothing_can_be_posed(tmp_path):
    noise = np.random.default_rng(0).integers(256, size=(7, 60, 80, 3), dtype=np.uint8)
    photos = [replace(photo(f"{i}.jpg", x), focal_pixels=500.0, focal_is_exact=True) for i, x in enumerate(noise)]
    with pytest.raises(InputError, match="could be posed. The given focal length may be wrong"):
        solve_poses(photos, tmp_path, ignore)


def test_an_exact_focal_length_is_kept_and_not_served_from_the_cache(solved):
    _, photos, folder, _, _ = solved
    model = solve_poses([replace(each, focal_pixels=570.0, focal_is_exact=True) for each in photos], folder, ignore)
    assert model.poses[0].lens.fx == pytest.approx(570)
