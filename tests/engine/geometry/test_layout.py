import numpy as np
import pytest
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.geometry.layout import find_table, find_up, framed_sphere, upright_frame
from scipy.spatial.transform import Rotation

UP = np.array([0.0, -1.0])


@pytest.fixture(scope="module")
def scene(tabletop):
    capture = tabletop(width=16).capture()
    return [view.camera for view in capture.views], capture.points


def posed(camera, pose):
    return Camera(camera.width, camera.height, camera.fx, camera.fy, camera.cx, camera.cy, pose)


def test_cameras_aim_at_the_subject_despite_a_stray_photo(scene):
    cameras, _ = scene
    stray = cameras[0].in_frame(np.array([0.0, 0.0, 5.0]), 1.0)
    centre, radius = framed_sphere([*cameras, stray])
    assert centre == pytest.approx([0, 0, 0.2], abs=0.04)
    assert radius == pytest.approx(1.25, abs=0.05)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 500.0])
def test_upright_frame_undoes_any_similarity(scene, unit):
    cameras, points = scene
    turn = np.eye(4)
    turn[:3, :3] = Rotation.random(random_state=3).as_matrix()
    shift = np.array([7.0, -3.0, 2.0])
    moved = [posed(c, c.world_to_camera @ turn.T).in_frame(shift, unit) for c in cameras]
    moved_points = (points @ turn[:3, :3].T - shift) / unit
    rotation, origin, size = upright_frame(moved, np.tile(UP, (len(moved), 1)), moved_points)
    assert np.linalg.det(rotation) == pytest.approx(1)
    assert ((moved_points - origin) @ rotation.T / size)[:, 2] == pytest.approx(points[:, 2] / 1.25, abs=0.02)


def test_a_subject_alone_has_no_table(scene):
    cameras, points = scene
    assert find_table(cameras, points[points[:, 2] > 0.01]) is None
    assert find_table(cameras, None) is None


def test_the_top_of_a_box_is_no_table(scene):
    rng = np.random.default_rng(0)
    faces = rng.uniform(-0.5, 0.5, (5, 400, 3))
    for face, (axis, side) in zip(faces, [(0, -1), (0, 1), (1, -1), (1, 1), (2, 1)], strict=True):
        face[:, axis] = 0.5 * side
    assert find_table(scene[0], faces.reshape(-1, 3)) is None


def lines_of_print(heights):
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, (len(heights), 200))
    return np.stack(np.broadcast_arrays(0.5 * np.cos(angle), 0.5 * np.sin(angle), np.c_[heights]), -1).reshape(-1, 3)


@pytest.mark.parametrize("any_width", [False, True])
def test_the_lowest_line_of_print_on_a_plain_mug_is_no_table(scene, any_width):
    assert find_table(scene[0], lines_of_print([0.2, 0.3, 0.4, 0.5]), any_width=any_width) is None


def test_a_scale_card_tells_a_plain_table_but_a_label_alone_does_not(scene):
    card = np.random.default_rng(0).uniform((0.6, -0.3, 0), (0.8, 0.3, 0), (80, 3))
    table = find_table(scene[0], np.r_[card, lines_of_print([0.2, 0.3, 0.4, 0.5])])
    assert [*table.normal, table.height] == pytest.approx([0, 0, 1, 0], abs=1e-3)
    assert find_table(scene[0], card) is None


def test_up_without_a_table_from_portrait_and_landscape_photos(scene):
    quarter = np.array([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1.0]])
    cameras = scene[0][:6]  # half an orbit, looking down
    turned = [posed(c, quarter @ c.world_to_camera) for c in cameras[:4]] + cameras[4:]
    ups = np.array([quarter[:2, :2] @ UP] * 4 + [UP] * 2)
    assert np.degrees(np.arccos(find_up(turned, ups, None)[2])) < 2
