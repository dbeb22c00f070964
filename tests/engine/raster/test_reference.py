import math

import numpy as np
import pytest
import torch
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.raster import cpu, reference
from flashscan.engine.raster.interface import SurfelShapes

pytestmark = pytest.mark.parametrize("rasterize", [reference.rasterize, cpu.rasterize], ids=["reference", "cpu"])
CAMERA = Camera(24, 20, 20.0, 20.0, 10.5, 8.5, np.eye(4))  # the axis passes through pixel (row 8, column 10)


def on_axis(depths, opacities, sigma=0.4, quat=(1.0, 0.0, 0.0, 0.0)):
    count = len(depths)
    means = torch.tensor([[0.0, 0.0, depth] for depth in depths])
    return SurfelShapes(means, torch.tensor([quat] * count), torch.full((count, 2), sigma), torch.tensor(opacities))


def test_two_surfels_blend_in_depth_order(rasterize):
    raster = rasterize(on_axis([4.0, 2.0], [0.5, 0.25]), torch.eye(2), CAMERA, extras=True)
    assert raster.features[:, 8, 10].tolist() == pytest.approx([0.375, 0.25])
    assert raster.normal[:, 8, 10].tolist() == pytest.approx([0, 0, -0.625])
    pixel = [float(getattr(raster, name)[8, 10]) for name in ("alpha", "depth", "plane", "distortion", "median")]
    assert pixel == pytest.approx([0.625, 2.0, -2.0, 2 * 0.375 * 0.25 * 2, 4.0])


def test_alpha_falls_off_as_a_gaussian(rasterize):
    raster = rasterize(on_axis([2.0], [0.8]), torch.zeros(1, 0), CAMERA)
    assert float(raster.alpha[8, 14]) == pytest.approx(0.8 * math.exp(-0.5), rel=1e-5)
    assert raster.distortion is None and raster.median is None


def test_a_pixel_stops_without_the_surfel_that_would_close_it(rasterize):
    raster = rasterize(on_axis([2.0, 3.0, 4.0], [0.91, 1.0, 0.5]), torch.zeros(3, 0), CAMERA)
    assert float(raster.alpha[8, 10]) == pytest.approx(0.91)


def test_equal_depths_keep_their_order(rasterize):
    raster = rasterize(on_axis([2.0] * 3, [0.5] * 3), torch.eye(3), CAMERA)
    assert raster.features[:, 8, 10].tolist() == pytest.approx([0.5, 0.25, 0.125])


def test_plane_over_normal_gives_the_depth_of_the_hit(rasterize):
    turned = math.cos(math.pi / 8), 0.0, math.sin(math.pi / 8), 0.0  # the plane x + z = 2
    raster = rasterize(on_axis([2.0], [0.8], quat=turned), torch.zeros(1, 0), CAMERA)
    ray = torch.tensor([0.1, 0.0, 1.0])
    assert float(raster.plane[8, 12] / (raster.normal[:, 8, 12] @ ray)) == pytest.approx(2 / 1.1)
