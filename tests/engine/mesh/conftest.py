"""A ball of two materials and a thin ring, as surfels and as exact photos from above."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch
from flashscan.engine.capture.views import Capture, View
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.materials.refit import PackedViews
from flashscan.engine.mesh.build import build_mesh
from flashscan.engine.model.calibrated_view import CalibratedView
from flashscan.engine.model.model import Bases, Flash, Model
from flashscan.engine.model.shading import shade
from flashscan.engine.model.surface import Surface, pixel_rays
from flashscan.engine.raster.cpu import rasterize
from flashscan.engine.raster.interface import SurfelShapes
from scipy.spatial.transform import Rotation

SIZE, FOCAL, DISTANCE = 112, 220.0, 4.0


@dataclass
class Scene:
    """The ball is plain red where y > 0 and striped blue elsewhere. The ring is gold."""

    ball = np.array([-0.35, 0.0, 0.0])
    ring = np.array([0.55, 0.0, 0.0])
    radius, ring_radius, wire = 0.45, 0.3, 0.04
    pixel = DISTANCE / FOCAL
    colors = np.array([[0.7, 0.1, 0.1], [0.1, 0.2, 0.6], [0.9, 0.6, 0.2]])
    roughness, metallic = np.array([0.3, 0.6, 0.5]), np.array([0.0, 0.0, 1.0])

    def nearest(self, points):
        """Signed distance, normal, basis and detail of the true surface."""
        to_ball, local = points - self.ball, points - self.ring
        flat = local * (1, 0, 1)
        to_wire = local - flat * self.ring_radius / np.linalg.norm(flat, axis=1, keepdims=True)
        ball, wire = np.linalg.norm(to_ball, axis=1) - self.radius, np.linalg.norm(to_wire, axis=1) - self.wire
        normal = np.where((ball < wire)[:, None], to_ball, to_wire)
        basis = np.where(ball < wire, points[:, 1] < 0, 2)
        detail = np.where(basis == 1, 1 + 0.4 * np.sin(points[:, 0] * 40), 1.0)[:, None].repeat(3, 1)
        return np.minimum(ball, wire), normal / np.linalg.norm(normal, axis=1, keepdims=True), basis, detail

    def model(self, shrink=0.4, detail_share=0.5):
        """Like a real fit, it lies `shrink` pixels inside the truth, has faded detail, a floater and no underside."""
        steps = np.arange(9000) + 0.5
        z, turn = 1 - steps / 4500, steps * 2.399963
        ball = (
            self.ball
            + self.radius
            * np.stack([np.cos(turn), np.sin(turn), z / np.sqrt(1 - z * z)], 1)
            * np.sqrt(1 - z * z)[:, None]
        )
        u, v = (a.ravel() for a in np.meshgrid(np.arange(120) * np.pi / 60, np.arange(16) * np.pi / 8))
        reach = self.ring_radius + self.wire * np.cos(v)
        ring = self.ring + np.stack([reach * np.cos(u), self.wire * np.sin(v), reach * np.sin(u)], 1)
        floater = (0, 0.6, 0.5) + np.random.default_rng(0).normal(0, 0.004, (12, 3))
        points = np.concatenate([ball[z > -0.97], ring, floater])
        _, normal, basis, detail = self.nearest(points)
        quats = np.stack([1 + normal[:, 2] + 1e-6, -normal[:, 1], normal[:, 0], 0 * normal[:, 0]], 1)
        count = len(points)
        means = points - normal * shrink * self.pixel
        shapes = SurfelShapes(tensor(means), tensor(quats), torch.full((count, 2), 0.011), torch.full((count,), 0.95))
        bases = Bases(tensor(self.colors), tensor(self.roughness), tensor(self.metallic))
        flash = Flash(tensor([0.1, -0.1, 0.0]), 300.0)
        return Model(shapes, torch.eye(3)[basis], tensor(1 + detail_share * (detail - 1)), bases, flash)

    def photo(self, camera, flash):
        """Sphere-traced at twice the size."""
        size = 2 * SIZE
        fine = camera.resized(size, size)
        rays = pixel_rays(fine, torch.device("cpu")).numpy().reshape(3, -1).T @ camera.rotation
        depth, distance, live = np.full(len(rays), DISTANCE - 1.0), np.ones(len(rays)), np.arange(len(rays))
        for _ in range(60):
            distance[live] = self.nearest(camera.position + rays[live] * depth[live, None])[0]
            depth[live] += 0.97 * distance[live]
            live = live[(distance[live] > 2e-4) & (depth[live] < DISTANCE + 1)]
        _, normal, basis, detail = self.nearest(camera.position + rays * depth[:, None])
        material = np.column_stack([self.colors[basis] * detail, self.roughness[basis], self.metallic[basis]])
        alpha, depth, normal, material = (
            tensor(rows.T).reshape(-1, size, size)
            for rows in (distance < 1e-3, depth, normal @ camera.rotation.T, material)
        )
        radiance = shade(Surface(fine, alpha[0], depth[0], normal, material), flash.offset, flash.watts) * alpha
        direct, mask = (torch.nn.functional.avg_pool2d(planes, 2).half() for planes in (radiance, alpha))
        return CalibratedView(camera, direct.clamp(max=1), torch.ones_like(mask[0]), direct > 1, mask[0], True)


def tensor(values):
    return torch.tensor(np.ascontiguousarray(values), dtype=torch.float32)


@pytest.fixture(scope="session")
def scene():
    return Scene()


@pytest.fixture(scope="session")
def calibrated(scene):
    flash, views = scene.model().flash, []
    for index in range(30):
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_euler("zx", [index * 137.5, 105 + 2 * index], degrees=True).as_matrix()
        pose[2, 3] = DISTANCE
        views.append(scene.photo(Camera(SIZE, SIZE, FOCAL, FOCAL, SIZE / 2 + 2, SIZE / 2 - 1, pose), flash))
    return views


@pytest.fixture(scope="session")
def mesh_of():
    def mesh_of(model, calibrated, faces, ground=None):
        return build_mesh(model, PackedViews(model, calibrated, rasterize, lambda share: None), faces, ground)

    return mesh_of


@pytest.fixture(scope="session")
def asset_of(textured):
    def asset_of(model, scan, calibrated, size):
        views = [
            View(f"{i}.png", v.camera, v.direct.permute(1, 2, 0).numpy(), v.mask.numpy())
            for i, v in enumerate(calibrated)
        ]
        flash = {"light_position": model.flash.offset.numpy(), "flash_watts": model.flash.watts}
        return textured(model, scan, Capture(views, rendered=True, **flash), size)

    return asset_of


@pytest.fixture(scope="session")
def packed(scene, calibrated):
    return PackedViews(scene.model(), calibrated, rasterize, lambda share: None)


@pytest.fixture(scope="session")
def scan(scene, packed):
    return build_mesh(scene.model(), packed, 5000)


@pytest.fixture(scope="session")
def asset(scene, scan, calibrated, asset_of):
    return asset_of(scene.model(), scan, calibrated, 512)
