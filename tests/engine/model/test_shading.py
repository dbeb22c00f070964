"""Our direct light against Cycles' own, on a ball."""

import math

import numpy as np
import pytest
import torch
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.model.shading import shade
from flashscan.engine.model.surface import Surface, pixel_rays

SIZE, FOCAL, DISTANCE, WATTS = 96, 180.0, 4.0, 350.0
CAMERA = Camera(SIZE, SIZE, FOCAL, FOCAL, SIZE / 2, SIZE / 2, np.eye(4))
MATERIALS = {
    "red plastic": (0.7, 0.04, 0.03, 0.25, 0.0),
    "black plastic": (0.02, 0.02, 0.02, 0.4, 0.0),
    "grey matte": (0.5, 0.5, 0.5, 0.9, 0.0),
    "gold": (1.0, 0.77, 0.34, 0.3, 1.0),
    "rough silver": (0.95, 0.93, 0.88, 0.6, 1.0),
    "half metal": (0.2, 0.5, 0.8, 0.5, 0.5),
}


def ball(material):
    rays = pixel_rays(CAMERA, torch.device("cpu"))
    square = rays.square().sum(0)
    reach = DISTANCE**2 - square * (DISTANCE**2 - 1)
    depth = (DISTANCE - reach.clamp(min=0).sqrt()) / square
    normal = rays * depth - torch.tensor([0, 0, DISTANCE])[:, None, None]
    features = torch.tensor(material)[:, None, None].expand(5, SIZE, SIZE)
    return Surface(CAMERA, (reach > 0).float(), depth, normal, features)


def srgb(linear):
    linear = linear.clamp(0, 1)
    return torch.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


@pytest.fixture(scope="module")
def cycles(tmp_path_factory):
    bpy = pytest.importorskip("bpy")
    bpy.ops.wm.read_factory_settings(use_empty=True)
    scene = bpy.context.scene
    scene.render.engine = "CYCLES"
    scene.render.resolution_x = scene.render.resolution_y = SIZE
    scene.render.film_transparent = scene.render.use_persistent_data = True
    scene.render.image_settings.file_format = "OPEN_EXR"
    scene.render.filepath = str(tmp_path_factory.mktemp("cycles") / "ball.exr")
    scene.cycles.samples, scene.cycles.max_bounces, scene.cycles.use_denoising = 1, 0, False
    scene.cycles.filter_width = 0.01  # pixel centres, as we shade them

    bpy.ops.mesh.primitive_uv_sphere_add(segments=256, ring_count=128, location=(0, 0, -DISTANCE))
    mesh = bpy.context.object.data
    mesh.shade_smooth()
    mesh.materials.append(bpy.data.materials.new("ball"))
    mesh.materials[0].use_nodes = True
    inputs = mesh.materials[0].node_tree.nodes["Principled BSDF"].inputs
    bpy.ops.object.camera_add(location=(0, 0, 0), rotation=(0, 0, 0))
    scene.camera = bpy.context.object
    scene.camera.data.angle_x = 2 * math.atan(SIZE / 2 / FOCAL)
    bpy.ops.object.light_add(type="POINT")
    flash = bpy.context.object
    flash.data.energy, flash.data.shadow_soft_size = WATTS, 0

    def render(material, light):
        inputs["Base Color"].default_value = (*material[:3], 1)
        inputs["Roughness"].default_value, inputs["Metallic"].default_value = material[3:]
        flash.location = (light[0], -light[1], -light[2])
        bpy.ops.render.render(write_still=True)
        image = bpy.data.images.load(scene.render.filepath)
        pixels = torch.tensor(image.pixels[:]).reshape(SIZE, SIZE, 4).flip(0).permute(2, 0, 1)
        bpy.data.images.remove(image)
        return pixels

    return render


@pytest.mark.parametrize("light", [(0.0, 0.0, 0.0), (2.0, -1.0, 0.5), (-3.5, 0.5, 5.0)], ids=["lens", "aside", "rim"])
@pytest.mark.parametrize("name", MATERIALS)
def test_principled_matches_cycles(cycles, name, light):
    truth, surface = cycles(MATERIALS[name], light), ball(MATERIALS[name])
    covered = (truth[3] > 0.5) & (surface.alpha > 0.5)
    error = (srgb(shade(surface, torch.tensor(light), WATTS)) - srgb(truth[:3]))[:, covered]
    psnr = -10 * error.square().mean().log10().item()
    assert covered.sum() > SIZE**2 / 2
    assert psnr >= 45


@pytest.mark.parametrize("brdf", ["principled", "paper"])
@pytest.mark.parametrize("unit", [0.01, 100.0])
def test_units_do_not_matter(brdf, unit):
    surface, light = ball(MATERIALS["half metal"]), torch.tensor([0.5, -0.2, 0.0])
    expected = shade(surface, light, WATTS, brdf)
    surface.depth = surface.depth * unit
    torch.testing.assert_close(shade(surface, light * unit, WATTS * unit**2, brdf), expected, rtol=1e-3, atol=1e-4)


def test_empty_pixels_stay_finite():
    planes = torch.zeros(9, SIZE, SIZE, requires_grad=True)
    surface = Surface(CAMERA, torch.zeros(SIZE, SIZE), planes[0], planes[1:4], planes[4:])
    image = shade(surface, torch.zeros(3), WATTS)
    (image * surface.alpha).sum().backward()
    assert image.isfinite().all() and planes.grad.isfinite().all()
