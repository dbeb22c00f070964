"""Solids given by their distance functions, photographed under a flash on the lens."""

from functools import cache

import cv2
import numpy as np
import pytest
from flashscan.engine.capture.views import Capture, View
from flashscan.engine.formats.settings import Settings
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.geometry.hull import Silhouettes
from flashscan.engine.geometry.triangles import unit_vectors
from flashscan.engine.geometry.volume import Volume
from flashscan.engine.geometry.zbuffer import draw_mesh
from flashscan.engine.stereo.shape import measure_shape
from scipy import ndimage

SIZE, DISTANCE = 150, 4.0
BOX = np.full(3, -1.0), np.full(3, 1.0)
NOISE = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(120,) * 3), 1.0) * 3


def drum(p, radius=0.8, low=-0.5, high=0.5):
    return np.maximum(np.hypot(p[..., 0], p[..., 1]) - radius, np.maximum(low - p[..., 2], p[..., 2] - high))


def boot(p, high=0.3):
    """A short shaft, with a toe along x."""
    along = np.clip(p[..., :1], -0.35, 0.4) * [1, 0, 0]
    return np.minimum(drum(p + [0.35, 0, 0], 0.55, high=high), drum(p - along, 0.55, high=0.15))


SOLIDS = {
    "ball": lambda p: np.linalg.norm(p, axis=-1) - 0.8,
    "drum": drum,
    "bowl": lambda p: np.maximum(drum(p), 0.7 - np.linalg.norm(p - [0, 0, 0.75], axis=-1)),
    "cup": lambda p: np.maximum(drum(p), -drum(p, 0.66, -0.34, 2.0)),
    "dish": lambda p: np.maximum(drum(p), -drum(p, 0.7, 0.3, 2.0)),
    "boot": lambda p: np.maximum(boot(p), -0.12 - boot(p, 2.0)),
}


class Still:
    """`surface` is "grained", "printed" on its outer wall, a plainly "lined" boot, or plain and "shiny".

    One that is "labelled" is grained but for a dark plain patch on its axis, which is as dark from all sides.
    """

    pixel = DISTANCE / (1.8 * SIZE)

    def __init__(self, solid, surface, count=40):
        self.distance, self.surface = SOLIDS[solid], surface
        grid = np.moveaxis(np.mgrid[-1:1:101j, -1:1:101j, -1:1:101j], 0, -1)
        self.mesh = Volume(BOX[0], 0.02, np.float32(self.distance(grid) / 0.02)).surface()
        heights = np.arcsin(np.linspace(0.1, 0.97, count))
        self.views = [self.photograph(f"{i:02}.png", 2.4 * i, height) for i, height in enumerate(heights)]

    def photograph(self, name, turn, height):
        back = np.array([np.cos(turn) * np.cos(height), np.sin(turn) * np.cos(height), np.sin(height)])
        right = np.array([-np.sin(turn), np.cos(turn), 0])
        pose = np.eye(4)
        pose[:3, :3], pose[2, 3] = (right, np.cross(right, back), -back), DISTANCE
        camera = Camera(SIZE, SIZE, 1.8 * SIZE, 1.8 * SIZE, SIZE / 2 + 2, SIZE / 2 - 1, pose)
        fine = camera.resized(2 * SIZE, 2 * SIZE)
        depth, face = draw_mesh(self.mesh, fine)
        row, column = np.nonzero(face >= 0)
        rays = np.column_stack([column + 0.5, row + 0.5, np.ones(len(row))]) @ np.linalg.inv(fine.intrinsics).T
        points = camera.position + rays @ camera.rotation * depth[row, column, None]
        normals = unit_vectors(
            np.stack([self.distance(points + d) - self.distance(points - d) for d in np.eye(3) / 100], 1)
        )
        cosine = (normals * unit_vectors(camera.position - points)).sum(1).clip(0)
        grain = ndimage.map_coordinates(NOISE, (points.T + 1) * 50, order=1)
        printed, outside = np.hypot(*points.T[:2]) > 0.78, boot(points, 2.0) > -0.02
        label = (self.surface == "labelled") & (np.hypot(*points.T[:2]) < 0.33)
        grain *= {"grained": 1, "shiny": 0, "printed": printed, "lined": outside, "labelled": ~label}[self.surface]
        shown = np.where(label, 0.06, 0.4 * np.exp(0.6 * grain) * cosine) + (self.surface == "shiny") * 0.5 * cosine**60
        planes = np.zeros((*face.shape, 4), np.float32)
        planes[row, column, :3], planes[row, column, 3] = (shown * 11 / depth[row, column] ** 2).clip(0, 1)[:, None], 1
        planes = cv2.resize(planes, (SIZE, SIZE), interpolation=cv2.INTER_AREA).astype(np.float16)
        return View(name, camera, planes[..., :3], planes[..., 3])

    def measure(self, views=None, rendered=False, tables=(), **settings):
        views = views or self.views
        silhouettes = Silhouettes.of([(view.camera, view.silhouette) for view in views], exact=True)
        capture = Capture(views, rendered=rendered, round_grounds=tables)
        return measure_shape(capture, silhouettes, BOX, Settings(**settings))

    def errors(self, mesh):
        """In pixels, of the vertices that are not on the unseen underside."""
        return np.abs(self.distance(mesh.vertices[mesh.vertices[:, 2] > -0.45])) / self.pixel

    @staticmethod
    def top(mesh):
        """The height of the surface on the solid's axis."""
        return mesh.vertices[np.hypot(*mesh.vertices.T[:2]) < 0.1, 2].max()


@pytest.fixture(scope="session")
def still():
    return cache(Still)
