from dataclasses import replace

import cv2
import numpy as np
import pytest
from flashscan.engine.capture.views import Ground
from flashscan.engine.formats.errors import InputError
from flashscan.engine.stereo.shape import read_shape, shape_bytes
from scipy.spatial.transform import Rotation


@pytest.fixture(scope="module")
def bowl(still):
    return still("bowl", "grained").measure()


def test_a_grained_hollow_is_measured_to_within_a_pixel(still, bowl):
    scene = still("bowl", "grained")
    assert scene.top(bowl.mesh) == pytest.approx(0.05, abs=scene.pixel)  # The hull's lid lies at 0.5.
    assert np.quantile(scene.errors(bowl.mesh), 0.9) < 1
    assert bowl.trust[bowl.mesh.vertices[:, 2] > -0.4].mean() > 0.8
    assert not bowl.blurred.any()


def test_a_plain_hollow_is_opened_to_its_floor(still):
    scene = still("cup", "printed")
    shape = scene.measure()
    assert scene.top(shape.mesh) == pytest.approx(-0.34, abs=0.1)
    assert np.quantile(scene.errors(shape.mesh), 0.8) < 4  # within the fit's reach


def test_a_plain_hollow_is_followed_under_its_rim(still):
    x, y, z = still("boot", "lined").measure().mesh.vertices.T
    in_toe = (np.abs(x - 0.4) < 0.1) & (np.abs(y) < 0.2) & (z > -0.45) & (z < -0.1)
    assert in_toe.any() and np.median(z[in_toe]) == pytest.approx(-0.38, abs=0.12)


def test_a_plain_flat_top_stays_closed(still):
    scene = still("drum", "printed")
    assert scene.top(scene.measure().mesh) > 0.47


def test_a_plain_label_in_a_dish_is_neither_left_up_on_the_hull_nor_opened(still):
    scene = still("dish", "labelled")
    mesh = scene.measure().mesh
    assert scene.top(mesh) == pytest.approx(0.3, abs=2 * scene.pixel)
    assert np.quantile(scene.errors(mesh), 0.99) < 4


@pytest.mark.parametrize(("solid", "lowest"), [("drum", -0.5), ("ball", -0.8)])
def test_a_flipped_subject_loses_the_hulls_ridge_but_keeps_a_plain_foot(still, solid, lowest):
    scene = still(solid, "printed")
    views = scene.views[14:] + [scene.photograph(f"under{i}.png", 0.8 * i, -0.7 - 0.06 * i) for i in range(8)]
    shape = scene.measure(views, tables=(Ground(np.array([0, 0, 1.0]), -1.0, np.ones(3)), None))
    assert shape.mesh.vertices[:, 2].min() == pytest.approx(lowest, abs=0.1 if solid == "drum" else 0.25)


def test_a_highlight_digs_no_pit(still):
    """Seen from every side it seems to lie at the ball's centre."""
    scene = still("ball", "shiny")
    depths = -scene.distance(scene.measure().mesh.vertices) / scene.pixel
    assert (depths > 2).mean() < 0.002 and depths.max() < 4  # within the fit's reach


@pytest.mark.parametrize("count", [3, 6])
def test_too_few_photos_to_match_leave_the_hull(still, count):
    scene = still("ball", "grained")
    shape = scene.measure(scene.views[:: 40 // count + 1])
    assert scene.distance(shape.mesh.vertices).min() > -2 * scene.pixel
    assert np.median(scene.errors(shape.mesh)) < 3


def test_masks_that_enclose_nothing_give_no_shape(still):
    views = still("ball", "grained").views[:4]
    assert still("ball", "grained").measure([replace(view, mask=view.mask * 0) for view in views]) is None


def test_a_shaken_photo_is_left_out(still):
    scene = still("bowl", "grained")
    views = list(scene.views)
    views[25] = replace(views[25], color=cv2.GaussianBlur(np.float32(views[25].color), (0, 0), 2).astype(np.float16))
    shape = scene.measure(views)
    assert np.flatnonzero(shape.blurred).tolist() == [25]
    assert len(shape.sharp(views)) == 39 and "25.png" in shape.warnings(views)[0]


def test_a_shaken_photo_stays_if_it_alone_shows_the_underside(still):
    scene = still("ball", "grained")
    low = scene.photograph("low.png", 1, -0.2)
    low = replace(low, color=cv2.GaussianBlur(np.float32(low.color), (0, 0), 1.5).astype(np.float16))
    assert not scene.measure([*scene.views[10:], low]).blurred.any()
    beside = [scene.photograph(f"{turn}.png", turn, -0.3) for turn in np.arange(0, 6.2, 0.4)]
    assert np.flatnonzero(scene.measure([low, *scene.views[10:], *beside]).blurred).tolist() == [0]


def off_by(camera, degrees, zoom):
    turn = np.eye(4)
    turn[:3, :3] = Rotation.from_rotvec(degrees, degrees=True).as_matrix()
    return replace(camera, fx=camera.fx * zoom, fy=camera.fy * zoom, world_to_camera=turn @ camera.world_to_camera)


def test_wrong_poses_and_focal_lengths_are_corrected(still):
    scene, random = still("bowl", "grained"), np.random.default_rng(1)
    wrong = [
        replace(v, camera=off_by(v.camera, random.normal(0, 0.07, 3), random.normal(1, 0.003))) for v in scene.views
    ]
    points = scene.mesh.vertices[::50]

    def pixels_off(views):
        shifts = [
            a.camera.project(points)[0] - b.camera.project(points)[0] for a, b in zip(views, scene.views, strict=True)
        ]
        return np.linalg.norm(shifts, axis=-1).mean()

    assert pixels_off(wrong) > 0.35
    assert pixels_off(scene.measure(wrong).corrected(wrong)) < 0.2
    assert (scene.measure(wrong, focal_length=50).corrections.zooms == 1).all()


def test_corrections_follow_the_unit_of_the_cameras(still, bowl):
    views = still("bowl", "grained").views
    origin, unit = np.array([5.0, -2.0, 1.0]), 30.0
    outside = [replace(view, camera=view.camera.in_frame(-origin / unit, 1 / unit)) for view in views]
    for there, here in zip(bowl.corrected(outside, unit), bowl.corrected(views), strict=True):
        assert there.camera.in_frame(origin, unit).world_to_camera == pytest.approx(here.camera.world_to_camera)


def test_the_file_gives_back_the_same_numbers(bowl, tmp_path):
    (path := tmp_path / "shape.npz").write_bytes(shape_bytes(bowl))
    again = read_shape(path, 40)
    assert np.array_equal(again.mesh.vertices, bowl.mesh.vertices) and shape_bytes(again) == shape_bytes(bowl)


@pytest.mark.parametrize(
    ("name", "value"),
    [("faces", 10**8), ("faces", -1), ("zooms", 0), ("vertices", np.nan), ("vertices", 1e9), ("blurred", True)],
)
def test_a_damaged_file_is_refused(bowl, tmp_path, name, value):
    (path := tmp_path / "shape.npz").write_bytes(shape_bytes(bowl))
    arrays = dict(np.load(path))
    arrays[name][:] = value
    np.savez(path, **arrays)
    with pytest.raises(InputError, match="damaged.*--overwrite"):
        read_shape(path, 40)
