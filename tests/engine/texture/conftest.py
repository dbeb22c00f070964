"""A ball whose photos are four times as fine as the fit has seen them, and what the texture stage makes of it."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
import pytest
import torch
import trimesh
from flashscan.engine.capture.views import Capture, PhotoSource, View
from flashscan.engine.formats.srgb import linear_to_srgb, srgb_to_linear
from flashscan.engine.geometry.camera import Camera
from flashscan.engine.geometry.triangles import Mesh, dot, unit_vectors
from flashscan.engine.mesh.build import ScanMesh
from flashscan.engine.mesh.confidence import Confidence
from flashscan.engine.model.brdf import principled
from flashscan.engine.model.model import Bases, Flash, Model
from flashscan.engine.raster.interface import SurfelShapes
from flashscan.engine.texture.surfels import nearest_places
from scipy.spatial.transform import Rotation

SIZE, ZOOM, PHOTOS, WATTS = 72, 4, 40, 260.0
FLASH = np.array([0.15, -0.2, 0.0])


def tensor(values):
    return torch.tensor(np.ascontiguousarray(values), dtype=torch.float32)


class FinePhotos(PhotoSource):
    def __init__(self, views):
        self.views = {view.name: view for view in views}

    def _crop(self, view, window, scale):
        return super()._crop(self.views[view.name], tuple(ZOOM * side for side in window), scale)


def photograph(surface, index, shake, camera_curve, window):
    """`surface` gives the material [N, 5] and the normal [N, 3] at points of the unit ball.

    A `window` takes the flash's place. It gives its direction for a camera.
    """
    random, side = np.random.default_rng(index), SIZE * ZOOM
    pose = np.eye(4)
    height = np.degrees(np.arcsin(0.95 * index / PHOTOS))
    pose[:3, :3] = Rotation.from_euler("zx", [index * 137.5, 90 + height], degrees=True).as_matrix()
    pose[2, 3] = 3.7 + index % 3 * 0.4
    camera = Camera(side, side, 1.65 * side, 1.65 * side, side / 2, side / 2, pose)
    shift = random.normal(0, shake, 2)
    rays = unit_vectors(replace(camera, cx=camera.cx + shift[0], cy=camera.cy + shift[1]).pixel_rays())
    middle = -rays @ camera.position
    reach = middle**2 - camera.position @ camera.position + 1
    hit = reach > 0
    points = camera.position + rays[hit] * (middle[hit] - np.sqrt(reach[hit]))[:, None]
    material, normal = surface(points)
    to_flash = camera.position + FLASH @ camera.rotation - points
    light, lens = unit_vectors(to_flash), -rays[hit]
    *color, roughness, metallic = tensor(material.T)
    cosines = tensor([dot(normal, light), dot(normal, lens), dot(light, lens)])
    reflected = torch.stack(principled(color, roughness, metallic, *cosines), 1).numpy()
    picture = np.zeros((side, side, 3), np.float32)
    picture[hit] = reflected * (WATTS / (4 * np.pi) / dot(to_flash, to_flash))[:, None]
    if window:
        picture[hit] = (material[:, :3] + 0.04) * (0.6 + 0.4 * normal @ window(camera))[:, None]
    display = linear_to_srgb(camera_curve(cv2.GaussianBlur(picture, (0, 0), 0.5)))
    picture = srgb_to_linear((display + random.normal(0, 0.003, display.shape)).clip(0, 1))
    return View(f"{index:02}.jpg", camera, np.float16(picture * hit[..., None]), np.float16(hit))


@dataclass
class Solved:
    """The truth beside the asset, at points of the ball's upper half."""

    model: Model
    asset: object
    capture: Capture
    points: np.ndarray
    true: np.ndarray  # [N, 5]
    true_normal: np.ndarray

    def __post_init__(self):
        asset = self.asset
        face, uv = nearest_places(asset, self.points)
        basis, self.material = asset.face_basis[face], asset.materials[asset.face_basis[face]]

        def read(image):
            where = np.float32(uv * len(image) - 0.5)[None]
            return cv2.remap(np.float32(image) / 255, where, None, cv2.INTER_LINEAR)[0]

        if asset.detail_map is not None:
            self.material[:, :3] *= np.where(asset.textured[basis, None], srgb_to_linear(read(asset.detail_map)), 1)
        if asset.finish_map is not None:
            self.material[:, 3:] *= np.where(asset.varied[basis, None], read(asset.finish_map)[:, 1:], 1)
        tangent = asset.tangents[asset.faces[face]].mean(1)
        x, y, z = (read(asset.normal_map) * 2 - 1).T[..., None]
        bent = asset.normals - unit_vectors(asset.positions)  # by the heights
        smooth = self.points + bent[asset.faces[face]].mean(1)
        self.normal = unit_vectors(x * tangent + y * np.cross(smooth, tangent) + z * smooth)

    def basis_at(self, points):
        return self.asset.face_basis[nearest_places(self.asset, np.array(points, float))[0]]

    @property
    def normal_degrees(self):
        return np.degrees(np.arccos(dot(self.normal, self.true_normal).clip(-1, 1))).mean()


@pytest.fixture(scope="session")
def solve(textured):
    ball = trimesh.creation.icosphere(4)
    mesh = Mesh(np.array(ball.vertices), np.array(ball.faces))
    centres, count = mesh.vertices[mesh.faces].mean(1), len(mesh.faces)
    points = unit_vectors(np.random.default_rng(0).normal(size=(20_000, 3)))
    points = points[points[:, 2] > 0.1]

    def solve(
        surface,
        bases,
        basis=lambda p: 0 * p[:, 0],
        flash=FLASH,
        shake=0.0,
        camera_curve=lambda x: x,
        radius=lambda p: 1 + 0 * p[:, 0],
        patterned=False,
        window=None,
        **known,
    ):
        """`bases` [K, 5], `flash`, and the `basis` and `radius` of points are the fit's."""
        fine = [photograph(surface, index, shake, camera_curve, window) for index in range(PHOTOS)]

        def reduced(plane):
            return np.float16(cv2.resize(np.float32(plane), (SIZE, SIZE), interpolation=cv2.INTER_AREA))

        views = [View(v.name, v.camera.resized(SIZE, SIZE), reduced(v.color), reduced(v.mask)) for v in fine]
        values, face_basis = tensor(bases), basis(centres).astype(np.int64)
        shapes = SurfelShapes(tensor(centres), torch.ones(count, 4), torch.ones(count, 2), torch.ones(count))
        palette = Bases(values[:, :3], values[:, 3], values[:, 4])
        weights = torch.eye(len(values))[face_basis]
        model = Model(
            shapes, weights, torch.full((count, 3), 0.99 if patterned else 1.0), palette, Flash(tensor(flash), WATTS)
        )
        measured = mesh.moved(mesh.vertices * radius(mesh.vertices)[:, None])
        scan = ScanMesh(measured, face_basis, Confidence(*np.zeros((2, len(mesh.vertices)), np.int32)))
        capture = Capture(views, photos=FinePhotos(fine), flash_lit=not window, **known)
        return Solved(model, textured(model, scan, capture, 1024), capture, points, *surface(points))

    return solve
