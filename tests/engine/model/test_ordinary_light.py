"""A ball with a dark band and a red cap, under lights whose effect is known."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from flashscan.engine.capture.views import Capture, View
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.geometry.triangles import Mesh, dot, unit_vectors
from flashscan.engine.geometry.zbuffer import draw_mesh
from flashscan.engine.model.ordinary_light.recognise import find_flash
from flashscan.engine.model.ordinary_light.solve import solve_light
from flashscan.engine.model.ordinary_light.transfer import light_transfer, sphere_directions

_SPHERE = trimesh.creation.icosphere(4)
BALL = Mesh(np.array(_SPHERE.vertices), np.array(_SPHERE.faces))
DISTANCE = 6.0


def paint(points):
    color = np.where(np.abs(points[..., :1]) < 0.25, 0.12, np.full(3, 0.5))
    return np.where(points[..., 1:2] > 0.6, (0.5, 0.1, 0.08), color)


def photograph(light, count=24):
    """The views and their true colours. `light` gives the shading of points on the ball for a camera."""
    views, colors = [], []
    for index, side in enumerate(sphere_directions(count)):
        right, pose = unit_vectors(np.cross([0, 0, 1], side)), np.eye(4)
        pose[:3, :3], pose[2, 3] = (right, np.cross(right, side), -side), DISTANCE
        camera = Camera(96, 96, 260, 260, 48, 48, pose)
        rays = unit_vectors(camera.pixel_rays())
        along = -rays @ camera.position
        square = 1 - DISTANCE**2 + along**2
        points, mask = camera.position + rays * (along - np.sqrt(square.clip(0)))[..., None], square > 0
        colors.append(paint(points))
        color = (colors[-1] + 0.04) * (light(points, camera) * mask)[..., None] * 1.2 ** (index % 3 - 1)
        views.append(View(str(index), camera, color.astype(np.float16), mask.astype(np.float16)))
    return views, colors


def flash(offset, room=0.03):
    def light(points, camera):
        way = camera.position + np.array(offset) @ camera.rotation - points
        return dot(points, unit_vectors(way)).clip(0) * 25 / dot(way, way) * (1 - room) + room

    return light


def window(points, camera):
    return 0.35 + 0.75 * (0.5 + 0.5 * points @ [0.6, 0, 0.8]) ** 2


def window_by_a_turntable(points, camera):
    return window(points @ camera.rotation.T * [1, 1, 0] + [0, 0, 1] * -(points @ camera.rotation[1])[..., None], None)


def found(light, noted=False):
    return find_flash(photograph(light)[0], BALL, np.ones(len(BALL.vertices), bool), noted)


def test_a_flash_beside_the_lens_is_left_to_the_fit():
    assert found(flash([0.1, -0.1, 0])).tolist() == [0, 0, 0]


def test_a_flash_well_above_the_lens_is_placed():
    assert found(flash([0.4, -1.8, 0])) == pytest.approx([0.4, -1.8, 0], abs=0.15)


@pytest.mark.parametrize("light", [window, window_by_a_turntable, flash([8, 0, 0]), flash([0, 0, 0], room=0.8)])
def test_other_light_is_no_flash(light):
    assert found(light) is None and found(light, noted=True) is None


def test_exif_decides_for_a_weak_flash():
    weak = flash([0, 0, 0], room=0.5)
    assert found(weak) is None and found(weak, noted=True) is not None


@pytest.mark.parametrize("light", [window, window_by_a_turntable])
def test_the_shading_goes_and_the_paint_stays(light):
    views, colors = photograph(light)
    solved = solve_light(Capture(views), BALL)

    def unevenness(pictures):
        ratios = np.concatenate([(x.color / true)[x.mask > 0][:, 0] for x, true in zip(pictures, colors, strict=True)])
        return np.abs(np.log(ratios / np.median(ratios))).mean()

    assert unevenness([solved.divided_out(view) for view in views]) < 0.4 * unevenness(views)


def pair_of_balls(x):
    return Mesh(np.r_[BALL.vertices - [x, 0, 0], BALL.vertices + [x, 0, 0]], np.r_[BALL.faces, BALL.faces + 2562])


@pytest.mark.parametrize("contrast", [1.0, 1.5])
def test_a_cameras_contrast_leaves_no_shadow_in_a_hollow(contrast):
    pair, views, albedo = pair_of_balls(1.02), [], 0.2
    direct = light_transfer(pair).sum(1)
    shown = albedo * (direct / (1 - (1 - direct) * albedo)) ** contrast
    for view in photograph(window)[0]:
        face = draw_mesh(pair, camera := replace(view.camera, fx=120, fy=120))[1]
        color = np.dstack([shown[pair.faces].mean(1)[face] * (face >= 0)] * 3).astype(np.float16)
        views.append(View(view.name, camera, color, (face >= 0).astype(np.float16)))
    solved = solve_light(Capture(views), pair)
    assert solved.contrast == pytest.approx(contrast, abs=0.2)
    hollow, outside = (np.median(solved.albedo[chosen]) for chosen in (abs(direct - 0.55) < 0.1, direct > 0.95))
    assert hollow == pytest.approx(outside, rel=0.06)


def test_a_neighbour_hides_its_share_of_the_room():
    openness = light_transfer(pair_of_balls(1.5)).sum(1)
    # A sphere of radius r at the distance d, straight ahead, hides (r / d)².
    assert openness[BALL.vertices[:, 0].argmax()] == pytest.approx(0.75, abs=0.05)
    assert openness[BALL.vertices[:, 0].argmin()] == pytest.approx(1, abs=0.01)


def glossy_by_a_window(points, camera):
    return window(points, camera) + 0.8 * (1 - dot(points, unit_vectors(camera.position - points))) ** 2


@pytest.mark.parametrize(("light", "turns"), [(window_by_a_turntable, True), (glossy_by_a_window, False)])
def test_only_a_light_that_turns_leans_another_way_in_each_photo(light, turns):
    views = photograph(light)[0]
    solved = solve_light(Capture(views), BALL)
    spread = np.linalg.norm(np.std([solved.lean(view) for view in views], 0))
    assert spread > 0.4 if turns else spread < 0.15
