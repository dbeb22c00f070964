"""A tiny scene with exact truth: three balls, ray traced in closed form."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import torch
from flashscan.engine.capture.views import Capture, View
from flashscan.engine.fit.run import FitHooks, fit
from flashscan.engine.fit.working_scene import WorkingScene
from flashscan.engine.formats.settings import PRESETS, Settings
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.model.shading import shade
from flashscan.engine.model.surface import Surface, pixel_rays, see_surface
from flashscan.engine.raster.select import choose_backend

SIZE, DISTANCE, WATTS = 96, 4.0, 400.0


@dataclass
class Balls:
    centres = np.array([[0.62, 0.0, 0.0], [-0.35, 0.56, 0.0], [-0.35, -0.56, 0.0]])
    radius = 0.4
    # Gold, and two reds that differ only in roughness.
    materials = torch.tensor([[0.9, 0.65, 0.3, 0.4, 1.0], [0.6, 0.07, 0.05, 0.35, 0.0], [0.6, 0.07, 0.05, 0.8, 0.0]])
    watts = WATTS
    backend = choose_backend("cpu")

    def camera(self, turn, height):
        position = DISTANCE * np.array([np.cos(turn) * np.cos(height), np.sin(turn) * np.cos(height), np.sin(height)])
        forward = -position / DISTANCE
        right = np.cross(forward, [0, 0, 1])
        right /= np.linalg.norm(right)
        pose = np.eye(4)
        pose[:3, :3] = right, np.cross(forward, right), forward
        pose[:3, 3] = -pose[:3, :3] @ position
        return Camera(SIZE, SIZE, 1.7 * SIZE, 1.7 * SIZE, SIZE / 2 + 2, SIZE / 2 - 1, pose)

    def surface(self, camera):
        """The truth; its sixth feature is the ball's number."""
        rays = pixel_rays(camera, torch.device("cpu"))
        centres = torch.tensor(self.centres @ camera.rotation.T + camera.world_to_camera[:3, 3]).float()
        along, length = torch.einsum("ba,ahw->bhw", centres, rays), rays.square().sum(0)
        inside = along**2 - length * (centres.square().sum(1) - self.radius**2)[:, None, None]
        depth, ball = torch.where(inside > 0, (along - inside.clamp(min=0).sqrt()) / length, 1e3).min(0)
        normal = torch.nn.functional.normalize(rays * depth - centres[ball].permute(2, 0, 1), dim=0)
        features = torch.cat([self.materials[ball].permute(2, 0, 1), ball[None]])
        return Surface(camera, (depth < 1e3).float(), depth, normal, features)

    def capture(self, count=36, gains=None, offset=(0.0, 0.0, 0.0)):
        """With `gains` [count, 3] the views pose as photographs, whose flash is unknown."""
        views = []
        for index in range(count):
            camera = self.camera(2.4 * index, np.arcsin(-0.3 + 1.2 * index / count))
            surface = self.surface(camera.resized(3 * SIZE, 3 * SIZE))
            planes = torch.cat([shade(surface, torch.tensor(offset), WATTS) * surface.alpha, surface.alpha[None]])
            planes = torch.nn.functional.avg_pool2d(planes, 3).permute(1, 2, 0).numpy()
            color = np.minimum(planes[..., :3] * (1 if gains is None else gains[index]), planes[..., 3:])
            views.append(View(f"{index:02}.png", camera, color.astype(np.float16), planes[..., 3].astype(np.float16)))
        if gains is not None:
            return Capture(views)
        return Capture(views, light_position=np.array(offset), flash_watts=WATTS, rendered=True)

    def moved(self, capture, origin, unit):
        views = [replace(view, camera=view.camera.in_frame(np.array(origin), unit)) for view in capture.views]
        watts, light = capture.flash_watts / unit**2, capture.light_position / unit
        return replace(capture, views=views, flash_watts=watts, light_position=light)

    def compare(self, model, origin, unit):
        """In views that no fit saw: each pixel's normal error in degrees, true ball and leading basis."""
        pixels = []
        for turn in (0.5, 2.6, 4.7):
            camera = self.camera(turn, 0.6)
            truth = self.surface(camera)
            seen = see_surface(model.shapes, model.weights, camera.in_frame(origin, unit), self.backend.rasterize)
            inside = (truth.alpha > 0) & (truth.normal[2] < -0.4)
            angle = (truth.normal * seen.normal).sum(0).clamp(-1, 1).acos().rad2deg()
            pixels.append(torch.stack([angle, truth.features[5], seen.features.argmax(0)])[:, inside])
        angle, ball, basis = torch.cat(pixels, 1)
        return angle, ball.long(), basis.long()


@pytest.fixture(scope="session")
def balls():
    return Balls()


@pytest.fixture
def run(balls, tmp_path, monkeypatch):
    for name in ("standard", "paper"):
        monkeypatch.setitem(PRESETS, name, replace(PRESETS[name], surfels=8000))

    def run(capture, held_out=(), steps=0, preset="standard", **hooks):
        settings, hooks = Settings(preset, steps=steps), FitHooks(tmp_path / "checkpoint.npz", **hooks)
        return fit(WorkingScene.of(capture, balls.backend), list(held_out), settings, hooks)

    return run
