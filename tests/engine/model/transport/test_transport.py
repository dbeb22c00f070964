"""Shadows and bounce light on scenes whose answers are known in closed form."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from flashscan.engine.capture.views import Ground
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.model.surface import Surface, pixel_rays
from flashscan.engine.model.transport import Occluders, bounce, shadow
from flashscan.engine.raster.interface import SurfelShapes
from scipy.spatial.transform import Rotation

SIZE, FOCAL, WATTS = 100, 120.0, 100.0
CAMERA = Camera(SIZE, SIZE, FOCAL, FOCAL, SIZE / 2, SIZE / 2, np.eye(4))
RAYS = pixel_rays(CAMERA, torch.device("cpu"))
CENTRE = torch.tensor([0.0, 0.0, 4.0])
LENS = torch.zeros(3)
MATTE, MIRROR = (0.6, 0.4, 0.2, 1.0, 0.0), (1.0, 0.8, 0.4, 0.05, 1.0)


def shell(centre, radius, material, count=12_000):
    """A sphere of overlapping surfels as a fit leaves them: a little rough, their normals of either sign."""
    generator = torch.Generator().manual_seed(0)
    z = 1 - (2 * torch.arange(count) + 1) / count
    turn = torch.arange(count) * math.pi * (3 - 5**0.5)
    outward = torch.stack([(1 - z**2).sqrt() * turn.cos(), (1 - z**2).sqrt() * turn.sin(), z], 1)
    sigma = 0.8 * radius * math.sqrt(4 * math.pi / count)
    means = centre + outward * (radius + 0.3 * sigma * torch.randn(count, 1, generator=generator))
    x, y, z = (outward * torch.randn(count, 1, generator=generator).sign()).T
    shapes = SurfelShapes(
        means, torch.stack([1 + z, -y, x, 0 * x], 1), torch.full((count, 2), sigma), torch.full((count,), 0.9)
    )
    return shapes, torch.tensor(material).expand(count, 5)


def planes(values):
    return torch.as_tensor(values)[:, None, None].expand(-1, SIZE, SIZE)


def sphere_view(centre, radius, material, inside=False):
    square, along = RAYS.square().sum(0), (RAYS * planes(centre)).sum(0)
    reach = along**2 - square * (centre.square().sum() - radius**2)
    side = -1 if inside else 1
    depth = (along - side * reach.clamp(min=0).sqrt()) / square
    return Surface(
        CAMERA, (reach > 0).float(), depth, side * (RAYS * depth - planes(centre)) / radius, planes(material)
    )


def wall(depth, material=MATTE):
    ones = torch.ones(SIZE, SIZE)
    return Surface(CAMERA, ones, ones * depth, planes([0.0, 0.0, -1.0]), planes(material))


@pytest.fixture(scope="module")
def ball():
    return Occluders(*shell(CENTRE, 1.0, MATTE))


def test_a_shadow_has_the_true_outline_and_a_soft_edge(ball):
    surface, light = wall(6.0), torch.tensor([0.7, -0.4, 0.0])
    surface.alpha = 1 - sphere_view(CENTRE, 1.06, MATTE).alpha
    towards = torch.nn.functional.normalize(surface.points() - planes(light), dim=0)
    beyond = (torch.linalg.cross(towards, planes(CENTRE - light), dim=0).norm(dim=0) - 1) / (4 / FOCAL)  # in pixels
    lit, seen = shadow(ball, surface, light)[surface.alpha > 0], beyond[surface.alpha > 0]
    assert lit[seen < -1.5].max() < 0.05 and lit[seen > 1.5].min() > 0.98
    assert ((1 - lit).sum() - (seen < 0).sum()).abs() < 0.75 * (seen.abs() < 0.5).sum()
    assert ((lit > 0.1) & (lit < 0.9)).sum() > 20


@pytest.mark.parametrize("light", [(0.1, 0.0, 0.0), (3.0, -2.0, 1.0), (-4.0, 0.0, 4.0)])
def test_a_convex_surface_does_not_shadow_itself(ball, light):
    surface, light = sphere_view(CENTRE, 1.0, MATTE), torch.tensor(light)
    facing = (surface.normal * (planes(light) - surface.points())).sum(0) > 0
    assert shadow(ball, surface, light)[facing].min() > 0.99


def test_a_flash_at_the_lens_casts_no_shadow_even_where_depths_blend(ball):
    assert shadow(ball, wall(4.5), LENS).min() == 1


def test_a_convex_surface_does_not_light_itself(ball):
    assert bounce(ball, sphere_view(CENTRE, 1.0, MIRROR), LENS, WATTS, 2).max() < 1e-3


def test_a_hollow_sphere_sums_three_bounces():
    albedo, radius = torch.tensor(MATTE[:3]), 2.0
    image = bounce(Occluders(*shell(LENS, radius, MATTE)), sphere_view(LENS, radius, MATTE, True), LENS, WATTS, 8)
    direct = albedo / math.pi * WATTS / (4 * math.pi * radius**2)
    torch.testing.assert_close(image.mean((1, 2)), direct * (albedo + albedo**2 + albedo**3), rtol=0.06, atol=0)
    assert (image.std((1, 2)) / image.mean((1, 2))).max() < 0.05


def test_metal_is_black_after_a_diffuse_bounce():
    room = Occluders(*shell(LENS, 2.0, (1.0, 1.0, 1.0, 0.5, 1.0)))
    red, _, blue = bounce(room, sphere_view(LENS, 2.0, (0.9, 0.0, 0.0, 0.3, 0.0), True), LENS, WATTS)
    assert blue.mean() > 0  # the coat's reflection, which has no colour
    torch.testing.assert_close(red, blue)


def test_texture_stays_sharp():
    surface = sphere_view(LENS, 2.0, MATTE, True)
    surface.features = surface.features.clone()
    surface.features[:3, :, ::2] = 0
    red = bounce(Occluders(*shell(LENS, 2.0, MATTE)), surface, LENS, WATTS)[0]
    assert red[:, ::2].mean() < 0.05 * red[:, 1::2].mean()


def nothing(ground=None, albedo=None):
    return Occluders(
        SurfelShapes(torch.zeros(0, 3), torch.zeros(0, 4), torch.zeros(0, 2), torch.zeros(0)),
        torch.zeros(0, 5),
        ground,
        albedo,
    )


def test_a_mirror_shows_the_lit_ground():
    albedo = torch.tensor([0.5, 0.3, 0.1])
    surface = wall(2.0, MIRROR)
    image = bounce(
        nothing(Ground(np.array([0.0, 0.0, 1.0]), -1.0, np.ones(3)), albedo.numpy()), surface, LENS, WATTS, 4
    )
    distance = (25 * RAYS[:2].square().sum(0) + 1).sqrt()  # of what each pixel mirrors, 2 + 3 along its ray
    expected = planes(albedo * torch.tensor(MIRROR[:3])) / math.pi * WATTS / (4 * math.pi * distance**3)
    assert (image / expected).median().item() == pytest.approx(1.0, abs=0.06)


def test_bounce_light_is_shadowed():
    ground = Ground(np.array([0.0, 0.0, 1.0]), -1.0, np.ones(3))
    light, mirror = torch.tensor([9.0, 0.0, 1.0]), wall(2.0, MIRROR)
    hidden = bounce(Occluders(*shell(light, 1.0, MATTE), ground, np.ones(3)), mirror, light, WATTS)
    assert hidden.mean() < 0.02 * bounce(nothing(ground, np.ones(3)), mirror, light, WATTS).mean()


@pytest.mark.parametrize("unit", [0.01, 100.0])
def test_units_origin_and_heading_do_not_matter(unit):
    shapes, materials = shell(CENTRE, 1.0, MATTE)
    surface, light = wall(5.2), torch.tensor([2.0, -1.0, 3.0])
    ground, albedo = Ground(np.array([0.0, -1.0, 0.0]), -2.5, np.ones(3)), np.full(3, 0.5)
    before = Occluders(shapes, materials, ground, albedo)

    turn, shift = Rotation.from_rotvec([0.4, -1.0, 2.0]), np.array([30.0, -50.0, 10.0]) * unit
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = turn.as_matrix(), shift
    quats = (turn * Rotation.from_quat(shapes.quats[:, [1, 2, 3, 0]].numpy())).as_quat()[:, [3, 0, 1, 2]]
    means = torch.tensor(turn.apply(shapes.means.numpy() * unit) + shift).float()
    up = turn.apply(ground.normal)
    moved_ground = Ground(up, ground.height * unit + up @ shift, ground.color)
    moved_shapes = SurfelShapes(means, torch.tensor(quats).float(), shapes.scales * unit, shapes.opacities)
    after = Occluders(moved_shapes, materials, moved_ground, albedo)
    moved = replace(surface, camera=replace(CAMERA, world_to_camera=np.linalg.inv(pose)), depth=surface.depth * unit)

    assert (shadow(after, moved, light * unit) - shadow(before, surface, light)).abs().mean() < 1e-3
    expected = bounce(before, surface, light, WATTS, 8).mean().item()
    assert bounce(after, moved, light * unit, WATTS * unit**2, 8).mean().item() == pytest.approx(expected, rel=0.03)


def test_the_seed_decides_the_noise(ball):
    first, again, other = (bounce(ball, wall(5.2), torch.tensor([3.0, 0, 5]), WATTS, 1, seed) for seed in (1, 1, 2))
    assert torch.equal(first, again) and not torch.equal(first, other)


def test_broken_faint_and_stray_surfels_are_harmless(ball):
    shapes, materials = shell(CENTRE, 1.0, MATTE)
    shapes.means[0], shapes.means[1], shapes.quats[2], shapes.scales[3], shapes.opacities[4] = math.nan, 1e7, 0, 0, 0
    light = torch.tensor([1.0, 0.0, 0.0])
    difference = shadow(Occluders(shapes, materials), wall(6.0), light) - shadow(ball, wall(6.0), light)
    assert difference.abs().mean() < 1e-3


def test_an_empty_picture_or_scene_is_lit_and_has_no_bounce(ball):
    light = torch.ones(3)
    for occluders, surface in (ball, replace(wall(6.0), alpha=torch.zeros(SIZE, SIZE))), (nothing(), wall(6.0)):
        assert torch.equal(shadow(occluders, surface, light), torch.ones(SIZE, SIZE))
        assert torch.equal(bounce(occluders, surface, light, WATTS), torch.zeros(3, SIZE, SIZE))
