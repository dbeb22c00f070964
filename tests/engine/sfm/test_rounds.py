"""Turntables, flips and photos that are added later, from pictures to poses."""

import shutil
from functools import partial

import numpy as np
import pytest
from flashscan.engine.capture.color.spaces import to_srgb8
from flashscan.engine.capture.images.pixels import resize, within
from flashscan.engine.capture.reading import no_progress
from flashscan.engine.sfm.placings import subject_points
from flashscan.engine.sfm.poses import SolvePhoto, solve_poses
from flashscan.engine.sfm.room import Room
from flashscan.engine.sfm.sparse import Sparse


def photos_of(scene, prefix="a"):
    def read(pixels, side):
        return resize(pixels, within(pixels.shape[1::-1], side))

    pictures = [to_srgb8(color.astype(np.float32)) for color in scene.colors]
    size = pictures[0].shape[1::-1]
    return [SolvePhoto(f"{prefix}{n:02}", *size, size[0], "lens", partial(read, p)) for n, p in enumerate(pictures)]


def turns(model, cameras):
    """[N, 3, 3] from the true world to the solved one, by each photo."""
    poses = sorted(model.poses, key=lambda pose: pose.name)
    return np.array([pose.world_to_camera[:3, :3].T @ c.rotation for pose, c in zip(poses, cameras, strict=True)])


def assert_right_and_upright(found, degrees):
    assert np.abs(found - found.mean(0)).max() < np.radians(degrees)
    assert found[0, 2, 2] > np.cos(np.radians(2))


def walk(count, tilt=0, start=0):
    return [(start + 13 * step, 28 + 3 * np.sin(2 * step), 0, tilt) for step in range(count)]


@pytest.mark.parametrize(
    ("shots", "still"),
    [
        ([(0, 30, 15 * step, 0) for step in range(8)], True),
        ([(1.5 * np.sin(2 * step), 30 + np.cos(3 * step), 15 * step, 0) for step in range(8)], True),
        (walk(8), False),
        ([(step, 30, 0, 0) for step in range(8)], False),
        ([(15 * step, 88, 0, 0) for step in range(8)], False),
    ],
    ids=["tripod", "in the hand", "walk", "short arc", "from above"],
)
def test_a_room_stands_still_only_behind_a_turntable(handled, shots, still):
    scene = handled(shots, 240)
    room = Room([photo.read for photo in photos_of(scene)])
    assert room.stands_still() == still
    if still:
        regions, subject = np.array(room.subject_regions()), np.array(scene.owners) > 0
        assert regions[subject].mean() > 0.85 and regions[~subject].mean() < 0.1


def test_a_turntable_is_posed_by_its_subject_and_a_plain_photo_is_guessed(handled, tmp_path):
    scene = handled([(0, 30, 12 * step, 0) for step in range(12)])
    scene.colors[6][scene.owners[6] > 0] = 0.3
    model = solve_poses(photos_of(scene), tmp_path, no_progress)
    assert model.subject_moves and [pose.name for pose in model.poses if pose.axis] == ["a06"]
    assert_right_and_upright(turns(model, scene.cameras), 0.7)


def test_a_label_that_stays_behind_a_turntable_does_not_hold_the_poses(handled, tmp_path):
    scene = handled([(0, 30, 20 * step, 0) for step in range(7)])
    label = np.random.default_rng(0).random((10, 14, 1)).repeat(3, 0).repeat(3, 1)
    for color, owner in zip(scene.colors, scene.owners, strict=True):
        color[owner == 0] = 0.3
        color[20:50, 20:62] = label
    photos = photos_of(scene)
    assert not Room([photo.read for photo in photos]).stands_still()
    assert_right_and_upright(turns(solve_poses(photos, tmp_path, no_progress), scene.cameras), 0.7)


def test_photos_45_degrees_apart_are_posed(handled, tmp_path):
    scene, fractions = handled([(45 * step, 30 + 3 * np.sin(2 * step), 0, 0) for step in range(8)]), []
    model = solve_poses(photos_of(scene), tmp_path, lambda stage, fraction: fractions.append(fraction))
    assert not model.subject_moves and fractions == sorted(fractions)
    assert_right_and_upright(turns(model, scene.cameras), 0.3)


def test_a_card_too_small_to_be_found_again_stays_out_of_the_subject(handled):
    cameras, rng = handled([(45 * step, 30, 0, 0) for step in range(8)], 40).cameras, np.random.default_rng(0)
    model, photos = Sparse.unposed(8), np.arange(8)
    model.groups[:], model.poses[:] = 0, [camera.world_to_camera for camera in cameras]
    model.lenses[:] = [(c.width, c.height, c.fx, c.cx, c.cy, 0) for c in cameras]
    model.points = np.r_[rng.uniform((0.5, 0, 0), (0.7, 0.2, 0), (40, 3)), rng.uniform(0.1, 0.4, (2000, 3))]
    model.observations = np.c_[np.arange(2040), np.zeros((2040, 2), int)]
    assert subject_points(model, photos).all()
    model.tables[:] = 0, 0, 1, 0
    assert np.flatnonzero(~subject_points(model, photos)).tolist() == list(range(40))


@pytest.fixture(scope="module")
def first_round(handled, tmp_path_factory):
    scene, folder = handled(walk(8)), tmp_path_factory.mktemp("first")
    return scene, folder, solve_poses(photos_of(scene), folder, no_progress)


def test_a_subject_flipped_on_a_patterned_table_is_joined(handled, first_round, tmp_path):
    upright, flipped = first_round[0], handled(walk(8, tilt=-50))
    model = solve_poses(photos_of(upright) + photos_of(flipped, "b"), tmp_path, no_progress)
    assert model.subject_moves and not first_round[2].subject_moves and not model.warnings
    assert_right_and_upright(turns(model, upright.cameras + flipped.cameras), 1)


def test_a_round_that_shares_nothing_is_named(handled, first_round, tmp_path):
    stranger = photos_of(handled(walk(6, tilt=180), speckle=1), "b")
    model = solve_poses(photos_of(first_round[0]) + stranger, tmp_path, no_progress)
    assert [pose.name[0] for pose in model.poses] == ["a"] * 8
    assert len(model.warnings) == 1 and "6 photos, b00 to b05, is left out" in model.warnings[0]


@pytest.mark.parametrize("shots", [walk(2, start=104), walk(6, tilt=-50)], ids=["further round", "flipped"])
def test_added_photos_leave_the_earlier_poses_where_they_were(handled, first_round, tmp_path, shots):
    (scene, folder, before), more = first_round, handled(shots)
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
    model = solve_poses(photos_of(scene) + photos_of(more, "b"), tmp_path, no_progress)
    for old, new in zip(before.poses, model.poses, strict=False):
        assert new.world_to_camera == pytest.approx(old.world_to_camera, abs=1e-9)
        assert new.lens.fx == pytest.approx(old.lens.fx, rel=1e-12)
    assert_right_and_upright(turns(model, scene.cameras + more.cameras), 1.5)
