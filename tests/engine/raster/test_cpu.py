import os
import subprocess
import sys

import numpy as np
import pytest
import torch
from flashscan.engine.raster import cpu
from flashscan.engine.raster.interface import SurfelShapes


@pytest.mark.parametrize(("features", "extras"), [(0, True), (5, False), (6, True), (7, False), (18, True), (30, True)])
def test_matches_the_reference_for_any_number_of_features(make_scene, features, extras):
    make_scene(features=features, seed=features).check(cpu.rasterize, extras=extras)


@pytest.mark.parametrize(("width", "height"), [(1, 1), (3, 70), (32, 32), (65, 33), (97, 2)])
def test_odd_sizes(make_scene, width, height):
    assert make_scene(width=width, height=height, sigma=(0.1, 0.4)).check(cpu.rasterize)["alpha"].max() > 0.5


def test_opaque_crowd_stops_pixels_and_hides_surfels(make_scene):
    scene = make_scene(count=500, width=36, height=20, sigma=(0.3, 0.5), opacity=(0.95, 1.0))
    scene.inputs["opacities"][::2] = 1
    found = scene.check(cpu.rasterize)
    assert found["alpha"].max() > 0.9998
    assert (found["d_opacities"] == 0).sum() > 20


def test_surfels_smaller_than_a_pixel(make_scene):
    make_scene(count=400, sigma=(0.002, 0.03)).check(cpu.rasterize)


def test_surfels_near_and_across_the_camera_plane(make_scene):
    scene = make_scene(count=40, sigma=(0.1, 0.3), opacity=(0.1, 0.5))
    # With this seed no pixel lies within rounding of a threshold, where float32 and float64 may differ.
    scene.place(slice(12), np.random.default_rng(3).uniform([-0.2, -0.2, -0.1], [0.2, 0.2, 0.6], (12, 3)))
    assert not torch.equal(scene.check(cpu.rasterize)["alpha"], scene.check(cpu.rasterize, near=0.3)["alpha"])


def test_needles_and_zero_and_negative_scales(make_scene):
    scene = make_scene()
    scales = scene.inputs["scales"]
    scales[:10, 0], scales[10:15, 1], scales[15:20] = 1e-3, 0, 0
    scales[20:30, 0] *= -1
    assert not scene.check(cpu.rasterize)["d_features"][10:20].any()


@pytest.mark.parametrize("output", ["features", "alpha", "normal", "depth", "plane", "distortion", "median"])
def test_each_output_alone_has_its_gradient(make_scene, output):
    assert make_scene(count=60).check(cpu.rasterize, only=[output])["d_means"].any()


@pytest.mark.parametrize("count", [0, 5])
def test_empty_scenes(make_scene, count):
    scene = make_scene(count=count)
    scene.place(slice(None), [0, 0, -2])
    assert not any(values.any() for values in scene.check(cpu.rasterize).values())


@pytest.mark.parametrize("unit", [0.01, 100.0])
def test_units_do_not_matter(make_scene, unit):
    scene = make_scene()
    expected = scene.run(cpu.rasterize)["features"]
    scene.inputs["means"] /= unit
    scene.inputs["scales"] /= unit
    scene.camera = scene.camera.in_frame(np.zeros(3), unit)
    assert torch.allclose(scene.run(cpu.rasterize, near=0.01 / unit)["features"], expected, atol=1e-4)


@pytest.mark.parametrize("name", ["means", "quats", "scales", "opacities", "features"])
def test_wild_values_spoil_only_their_own_neighbourhood(make_scene, name):
    scene = make_scene()
    wild = torch.tensor([torch.nan, torch.inf, -torch.inf, 3e38, -3e38, 1e19, 1e-42, 0])
    scene.inputs[name].view(150, -1)[:8] = wild[:, None]
    scene.inputs[name].view(150, -1)[8:16, 0] = wild
    found = scene.run(cpu.rasterize)
    assert ((found["alpha"] >= 0) & (found["alpha"] <= 1)).all()
    assert found["alpha"].max() > 0.5
    assert found["d_features"].isfinite().all()


def test_without_gradients_the_images_are_the_same(make_scene):
    scene = make_scene()
    *shape, features = scene.inputs.values()
    raster, expected = (
        cpu.rasterize(SurfelShapes(*shape), features, scene.camera, extras=True),
        scene.run(cpu.rasterize),
    )
    assert all(torch.equal(image, expected[name]) for name, image in vars(raster).items())


def test_strided_inputs_and_gradients(make_scene):
    scene = make_scene(count=64)
    *shape, features = scene.inputs.values()
    features = features.T.contiguous().requires_grad_()
    raster = cpu.rasterize(SurfelShapes(*shape), features.T, scene.camera)
    raster.features.sum().backward()
    assert torch.equal(raster.features, scene.run(cpu.rasterize)["features"])
    assert float(features.grad[0].sum()) == pytest.approx(float(raster.alpha.detach().sum()), rel=1e-5)


def test_shapes_that_do_not_fit_are_refused(make_scene):
    scene = make_scene()
    *shape, features = scene.inputs.values()
    with pytest.raises(ValueError, match="do not fit"):
        cpu.rasterize(SurfelShapes(*shape), features[1:], scene.camera)
    with pytest.raises(ValueError, match="31 features"):
        cpu.rasterize(SurfelShapes(*shape), torch.zeros(150, 31), scene.camera)


def test_the_split_between_threads_changes_no_bit(make_scene, monkeypatch):
    scene = make_scene(count=3000, width=130, height=90, sigma=(0.01, 0.1))
    results = []
    for threads in (1, 2, 7):
        monkeypatch.setattr(cpu.numba, "get_num_threads", lambda threads=threads: threads)
        results.append(scene.run(cpu.rasterize))
    assert all(torch.equal(values, results[0][name]) for result in results[1:] for name, values in result.items())


def test_a_processor_without_wide_vectors():
    tests = [f"{__file__}::{name}" for name in globals() if name.startswith("test_") and "processor" not in name]
    environment = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_NUM_THREADS": "2", "OMP_WAIT_POLICY": "passive"}
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *tests], env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stdout + run.stderr
