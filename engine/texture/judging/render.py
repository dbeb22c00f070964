"""An asset as a camera sees it, drawn from the very maps that are exported."""

from dataclasses import dataclass

import cv2
import numpy as np
import torch

from ...capture.views import View
from ...formats.srgb import srgb_to_linear
from ...geometry.camera import Camera
from ...geometry.triangles import Mesh, dot, unit_vectors
from ...geometry.zbuffer import draw_mesh
from ...model.brdf import COAT_REFLECTANCE, principled
from ...model.ordinary_light.light import OrdinaryLight
from ..asset import Asset
from ..options import TEXTURE
from ..photometry.mesh_views import in_shadow
from .options import JUDGING


@dataclass(frozen=True, eq=False)
class Rendering:
    covered: np.ndarray  # [H, W] bool
    lit: np.ndarray  # [H, W] bool, covered and not in the flash's shadow
    radiance: np.ndarray  # [H, W, 3] about the colour itself on a surface that faces the flash
    normal: np.ndarray  # [H, W, 3] in the world


class AssetRenderer:
    def __init__(self, asset: Asset, pixel: float, light: OrdinaryLight | None) -> None:
        """`pixel` is the width of the pictures' at the subject. A `light` takes the flash's place."""
        self._asset, self._mesh, self._light = asset, Mesh(asset.positions, asset.faces), light
        side = int(1.5 * np.sqrt(self._mesh.areas.sum() / TEXTURE.atlas_fill) / pixel) + 1
        self._maps = [
            x if x is None or len(x) < side else cv2.resize(x, (side, side), interpolation=cv2.INTER_AREA)
            for x in (asset.detail_map, asset.finish_map, asset.normal_map)
        ]

    def draw(self, view: View) -> Rendering:
        asset, camera = self._asset, view.camera
        depth, faces = draw_mesh(self._mesh, camera)
        covered = faces >= 0
        face, points = faces[covered], camera.position + camera.pixel_rays()[covered] * depth[covered, None]
        corners, basis = asset.faces[face], asset.face_basis[face]
        spokes, flat = asset.positions[corners] - points[:, None], unit_vectors(self._mesh.area_vectors)[face]
        areas = dot(np.cross(np.roll(spokes, -1, 1), np.roll(spokes, 1, 1)), flat[:, None]).clip(1e-20)
        weights = areas / areas.sum(1, keepdims=True)
        uv, smooth, tangent = (
            np.einsum("ni,nij->nj", weights, x[corners]) for x in (asset.uv, asset.normals, asset.tangents)
        )

        def picture(values: np.ndarray) -> np.ndarray:
            planes = np.zeros((*covered.shape, *values.shape[1:]), np.float32)
            planes[covered] = values
            return planes

        def read(image: np.ndarray | None) -> np.ndarray:
            if image is None:
                return np.ones((len(face), 3))
            x, y = cv2.split(picture(uv * len(image) - 0.5))
            return cv2.remap(image, x, y, cv2.INTER_LINEAR)[covered] / 255

        detail, finish, tilt = map(read, self._maps)
        color = asset.materials[basis, :3] * np.where(asset.textured[basis, None], srgb_to_linear(detail), 1)
        finish = asset.materials[basis, 3:] * np.where(asset.varied[basis, None], finish[:, 1:], 1)
        frame = np.stack([tangent, np.cross(smooth, tangent), smooth], 1)
        normal, lit = unit_vectors(np.einsum("ni,nij->nj", 2 * tilt - 1, frame)), np.ones(len(face), bool)
        if self._light:
            turned = (normal - unit_vectors(smooth)) @ self._light.lean(view)
            color = (color + COAT_REFLECTANCE) * self._light.shading(view, camera)[covered] * np.exp(turned)[:, None]
        else:
            lit = ~in_shadow(self._mesh, camera, asset.flash_offset, points, flat)
            color = self._under_flash(camera, points, normal, color, finish) * lit[:, None] + JUDGING.fill * color
        return Rendering(covered, picture(lit) > 0, picture(color), picture(normal))

    def _under_flash(
        self, camera: Camera, points: np.ndarray, normal: np.ndarray, color: np.ndarray, finish: np.ndarray
    ) -> np.ndarray:
        flash = camera.position + self._asset.flash_offset @ camera.rotation
        light, lens = unit_vectors(flash - points), unit_vectors(camera.position - points)
        cosines = np.stack([dot(normal, light), dot(normal, lens), dot(light, lens)])
        colors, finishes, angles = (torch.from_numpy(x).float() for x in (color.T, finish.T, cosines))
        reflected = torch.stack(principled(colors, *finishes, *angles), 1).numpy()
        return reflected * (np.pi * (flash @ flash) / dot(flash - points, flash - points))[:, None]
