"""Balls on a table, ray traced under a flash beside the lens, with their true masks."""

import errno
import os
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
import torch
from flashscan.engine.capture.views import Capture, View
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.model.calibration import Calibration
from flashscan.engine.texture.asset import build_asset
from flashscan.engine.texture.photometry.lighting import BounceLight
from scipy import ndimage
from scipy.spatial.transform import Rotation

FLASH = np.array([0.06, -0.05, 0.0])


class Tabletop:
    """The table is z = 0. A ball is (centre, radius, colour)."""

    BALLS = (
        ((0.35, 0.0, 0.3), 0.3, (0.6, 0.1, 0.08)),
        ((-0.35, 0.25, 0.22), 0.22, (0.02, 0.02, 0.025)),
        ((-0.2, -0.35, 0.2), 0.2, (0.3, 0.27, 0.22)),  # the table's own mean colour
    )

    def __init__(self, count=20, width=200, pattern=1.0, balls=BALLS, glare=0.0, keep=None):
        self.balls, self.pattern, self.glare = balls, pattern, glare
        self.rng = np.random.default_rng(1)
        noise = self.rng.normal(size=(512, 512)).astype(np.float32)
        self.texture = sum(s * cv2.GaussianBlur(noise, (0, 0), s) for s in (1.5, 4))
        self.cameras = [self._camera(index, count, width) for index in keep or range(count)]
        self.colors, self.owners = zip(*map(self._photo, self.cameras), strict=True)

    def capture(self):
        views = [
            View(f"set/{index:02}.jpg", camera, color.astype(np.float16))
            for index, (camera, color) in enumerate(zip(self.cameras, self.colors, strict=True))
        ]
        rng = np.random.default_rng(2)
        on_table = np.c_[rng.uniform(-2, 2, (1500, 2)), rng.normal(0, 0.001, 1500)]
        directions = rng.normal(size=(200, 3))
        on_ball = self.balls[0][0] + self.balls[0][1] * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return Capture(views, np.r_[on_table, on_ball] if self.pattern else on_ball)

    def _camera(self, index, count, width):
        turn, rise = 4 * np.pi * index / count + 0.3 * (2 * index >= count), 0.45 + 0.55 * index / count
        position = 2.6 * np.array([np.cos(turn) * np.cos(rise), np.sin(turn) * np.cos(rise), np.sin(rise)])
        forward = [0, 0, 0.2] + self.rng.normal(0, 0.03, 3) - position
        forward /= np.linalg.norm(forward)
        right = np.cross(forward, [0, 0, 1]) / np.hypot(*forward[:2])
        pose = np.eye(4)
        pose[:3, :3] = right, np.cross(forward, right), forward
        pose[:3, 3] = -pose[:3, :3] @ position
        return Camera(width, width * 3 // 4, width, width, width / 2, width * 3 / 8, pose)

    def _trace(self, start, rays):
        """Distances, and what is hit: 0 for the table, then the balls."""
        distances = [-start[2] / np.minimum(rays[..., 2], -1e-2)]
        for centre, radius, _ in self.balls:
            along = rays @ (centre - start)
            square = radius**2 - np.sum((centre - start) ** 2) + along**2
            distances.append(np.where(square > 0, along - np.sqrt(np.abs(square)), np.inf))
        return np.min(distances, 0), np.argmin(distances, 0)

    def _photo(self, camera):
        x, y = np.meshgrid(np.arange(camera.width) + 0.5 - camera.cx, np.arange(camera.height) + 0.5 - camera.cy)
        rays = np.dstack([x, y, np.full_like(x, camera.fx)]) @ camera.rotation
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        distance, owner = self._trace(camera.position, rays)
        hits = camera.position + rays * distance[..., None]
        cells = (hits[..., :2] * 70 + 256).astype(np.float32)
        grain = cv2.remap(self.texture, cells, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_WRAP)
        albedo = np.exp(self.pattern * grain)[..., None] * [0.3, 0.27, 0.22]
        normals = np.zeros_like(hits) + [0, 0, 1]
        for number, (centre, radius, color) in enumerate(self.balls, 1):
            albedo[owner == number], normals[owner == number] = color, (hits[owner == number] - centre) / radius
        flash = camera.position + FLASH @ camera.rotation
        reach = np.linalg.norm(hits - flash, axis=-1)
        light = (hits - flash) / reach[..., None]
        facing = np.maximum(-(light * normals).sum(-1), 0) * (self._trace(flash, light)[0] > reach - 1e-3)
        gloss = np.where(owner > 0, 0.5 * facing**100, self.glare * facing**8)
        color = (albedo * facing[..., None] + gloss[..., None]) * 6 / reach[..., None] ** 2 + 0.04 * albedo
        color = cv2.GaussianBlur(color, (0, 0), 0.5) + self.rng.normal(0, 0.002, color.shape)
        return color.clip(0, 1), owner


class Handled(Tabletop):
    """Speckled balls that are turned or flipped as one. `cameras` are in their frame, as the solver must find them."""

    BALLS = (
        ((0.35, 0.0, 0.42), 0.42, (0.5, 0.2, 0.1)),
        ((-0.35, 0.1, 0.36), 0.36, (0.1, 0.3, 0.5)),
        ((-0.1, -0.3, 0.25), 0.25, (0.2, 0.45, 0.15)),
    )

    def __init__(self, shots, width=400, pattern=1.0, speckle=0):
        """A shot is (the camera's bearing, its height, the turntable's angle, the subject's tilt), all in degrees."""
        super().__init__(count=1, width=8, pattern=pattern)
        self.speckles = self._speckles(speckle)
        self.cameras, self.colors, self.owners = zip(*(self._shot(*shot, width) for shot in shots), strict=True)

    @staticmethod
    @cache
    def _speckles(seed):
        return 6 * ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(128, 128, 128)), 1)

    def _shot(self, bearing, height, angle, tilt, width):
        motion, (centres, radii, colors) = np.eye(4), zip(*self.BALLS, strict=True)
        turn = motion[:3, :3] = Rotation.from_euler("xz", [tilt, angle], degrees=True).as_matrix()
        motion[:3, 3] = -turn @ [0, 0, 0.35]
        motion[2, 3] -= ((centres @ turn.T + motion[:3, 3])[:, 2] - radii).min()
        self.balls = list(zip(centres @ turn.T + motion[:3, 3], radii, colors, strict=True))
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_euler("zx", [-bearing, 90 + height], degrees=True).as_matrix()
        pose[:3, 3] = [0, 0, 2.6] - pose[:3, :3] @ [0, 0, 0.35]
        camera = Camera(width, width * 3 // 4, width, width, width / 2, width * 3 / 8, pose)
        color, owner = self._photo(camera)
        rays = camera.pixel_rays()[owner > 0]
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        hits = camera.position + rays * self._trace(camera.position, rays)[0][:, None]
        cells = ((hits - motion[:3, 3]) @ turn * 75 + 64).T
        color[owner > 0] *= np.exp(0.6 * ndimage.map_coordinates(self.speckles, cells, order=1))[:, None]
        return replace(camera, world_to_camera=pose @ motion), color.clip(0, 1), owner


@pytest.fixture(scope="session")
def handled():
    return Handled


@pytest.fixture(scope="session")
def tabletop():
    return Tabletop


@pytest.fixture(scope="session")
def textured():
    """The texture stage, on a fit that has found the flash and nothing odd about the camera."""

    def build(model, scan, capture, size):
        count, flash = len(capture.views), model.flash
        calibration = Calibration(
            capture.rendered,
            flash.offset,
            torch.tensor([flash.watts]),
            *torch.zeros(2, 1),
            log_exposures=torch.zeros(count),
            log_white_balances=torch.zeros(count, 3),
            log_room_gains=torch.zeros(count),
            photo_rounds=np.zeros(count, np.int64),
            room_lights=torch.zeros(1, 3),
            room_slopes=torch.zeros(1, 3, 3),
            grounds=(None,),
            flash_lit=capture.flash_lit,
        )
        bounce = [BounceLight(view.camera, np.zeros(view.color.shape, np.float16)) for view in capture.views]
        return build_asset(model, scan, capture, calibration, bounce, size)

    return build


@pytest.fixture
def in_use(monkeypatch):
    """The files in this set cannot be replaced, as on Windows while another program has them open."""
    paths, replace = set(), os.replace

    def refusing(source, target):
        if target in paths:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr("flashscan.engine.formats.files._PAUSES", (0.0, 0.0))
    return paths
