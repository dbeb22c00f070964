"""Seeded scenes, and the comparison of a rasterizer with the reference."""

import numpy as np
import pytest
import torch
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.raster import reference
from flashscan.engine.raster.interface import SurfelShapes


class Scene:
    """Random surfels before a turned camera with an off-centre principal point."""

    def __init__(self, count=150, features=5, width=53, height=37, seed=0, sigma=(0.02, 0.25), opacity=(0.05, 0.95)):
        random = np.random.default_rng(seed)
        arrays = {
            "means": random.uniform(-1.3, 1.3, (count, 3)),
            "quats": random.normal(size=(count, 4)) * random.uniform(0.1, 10, (count, 1)),
            "scales": random.uniform(*sigma, (count, 2)),
            "opacities": random.uniform(*opacity, count),
            "features": random.uniform(-1, 1, (count, features)),
        }
        self.inputs = {name: torch.tensor(array, dtype=torch.float32) for name, array in arrays.items()}
        pose = np.array([[0.8, 0, 0.6, 0.1], [0.168, 0.96, -0.224, -0.2], [-0.576, 0.28, 0.768, 3.5], [0, 0, 0, 1]])
        self.camera = Camera(width, height, 1.1 * width, 1.05 * width, 0.41 * width, 0.58 * height, pose)

    def place(self, rows, in_camera):
        world = np.asarray(in_camera, float) @ self.camera.rotation + self.camera.position
        self.inputs["means"][rows] = torch.tensor(world, dtype=torch.float32)

    def run(self, rasterize, *, extras=True, only=None, dtype=torch.float32, near=0.01):
        """Every image, and every gradient of a fixed random loss on all of them or `only` some, by name."""
        leaves = {name: values.to(dtype).clone().requires_grad_() for name, values in self.inputs.items()}
        *shape, features = leaves.values()
        screen = torch.full((len(features), 2), torch.nan, dtype=dtype)
        raster = rasterize(
            SurfelShapes(*shape), features, self.camera, extras=extras, screen_gradient=screen, near=near
        )
        images = {name: image for name, image in vars(raster).items() if image is not None}
        random = torch.Generator().manual_seed(1)
        sum(
            (images[name] * torch.randn(images[name].shape, generator=random)).sum() for name in only or images
        ).backward()
        gradients = {
            f"d_{name}": torch.zeros_like(leaf) if leaf.grad is None else leaf.grad for name, leaf in leaves.items()
        }
        return {name: image.detach() for name, image in images.items()} | gradients | {"d_screen": screen}

    def check(self, rasterize, **options):
        found, expected = self.run(rasterize, **options), self.run(reference.rasterize, dtype=torch.float64, **options)
        assert found.keys() == expected.keys()
        for name, truth in expected.items():
            assert found[name].shape == truth.shape, name
            assert found[name].is_contiguous(), name
            if not truth.numel():
                continue
            error = (found[name] - truth).abs()
            assert error.max() <= 2e-4 * truth.abs().max() + 1e-6, name
            if name.startswith("d_") and truth.any():  # so that a few large rows cannot hide the rest
                misses, norms = (rows.reshape(len(rows), -1).norm(dim=1) for rows in (error, truth))
                assert (misses <= 5e-3 * (norms + norms[norms > 0].median())).all(), name
        return found


@pytest.fixture
def make_scene():
    return Scene
