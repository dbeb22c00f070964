"""How well a plain surface, lit as the flash would light it, explains the shading in the photos.

Only the pattern within each photo counts, so exposure and the flash's power need not be known yet.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch

from ..geometry.camera import Camera
from ..geometry.rotations import quats_facing
from ..geometry.triangles import Mesh, unit_vectors
from ..geometry.zbuffer import draw_mesh
from ..model.shading import shade
from ..model.surface import Surface
from ..model.transport import Occluders, bounce
from ..raster.interface import SurfelShapes
from .options import StereoOptions
from .pictures import FULL_SCALE, Pictures


def log_radiance(pictures: Pictures, view: int, options: StereoOptions) -> np.ndarray:
    return 2 * np.log(pictures.picture(view) / FULL_SCALE + 5 * options.noise)


@dataclass(frozen=True, eq=False)
class Judge:
    """The parts of some photos that show a doubtful part of the surface."""

    cameras: list[Camera]
    shown: list[np.ndarray]  # [H, W] bool
    photos: list[np.ndarray]  # [P] log radiance there

    @classmethod
    def of(cls, pictures: Pictures, shown: list[np.ndarray], options: StereoOptions) -> Judge:
        sizes = np.array([pixels.sum() for pixels in shown])
        useful = np.argsort(-sizes, kind="stable")[: (sizes > options.least_shown * sizes.max()).sum()]
        judge = cls([], [], [])
        for view in np.unique(useful[(np.linspace(0, 1, options.judging_views) ** 2 * (len(useful) - 1)).astype(int)]):
            (top, left), (bottom, right) = (end(np.argwhere(shown[view]), 0).tolist() for end in (np.min, np.max))
            judge.cameras.append(pictures.cameras[view].cropped(left, top, right + 1 - left, bottom + 1 - top))
            judge.shown.append(shown[view][top : bottom + 1, left : right + 1])
            judge.photos.append(log_radiance(pictures, view, options)[shown[view]])
        return judge

    def error(self, mesh: Mesh, options: StereoOptions) -> float:
        """The mean error in log radiance, at the best share of bounce light, which stands for the albedo."""
        if not len(mesh.faces):
            return np.inf
        material = torch.tensor([*[options.hollow_albedo] * 3, options.hollow_roughness, 0.0])
        count, width = len(mesh.vertices), float(np.sqrt(2 * mesh.areas.mean()))
        parts = mesh.vertices, quats_facing(mesh.normals), np.full((count, 2), 0.7 * width), np.ones(count)
        occluders = Occluders(SurfelShapes(*(torch.tensor(part).float() for part in parts)), material.expand(count, 5))
        errors, lens = [], torch.zeros(3)
        for camera, shown, photo in zip(self.cameras, self.shown, self.photos, strict=True):
            depth, face = draw_mesh(mesh, camera)
            seen = shown & (face >= 0)
            normal = unit_vectors(mesh.normals[mesh.faces[face]].sum(2)) @ camera.rotation.T
            alpha, z, normals = (
                torch.tensor(x).float() for x in (seen, np.where(seen, depth, 1), normal.transpose(2, 0, 1))
            )
            features = material[:, None, None].expand(-1, *face.shape)
            surface = Surface(camera, alpha, z, normals, features)
            direct, indirect = (
                light[0].numpy()[shown]
                for light in (shade(surface, lens, 1.0), bounce(occluders, surface, lens, 1.0, 2))
            )
            room = options.hollow_room * np.median(direct) + 1e-9
            difference = photo - np.log(direct + np.multiply.outer(options.bounce_shares, indirect) + room)
            errors.append(np.abs(difference - np.median(difference, 1, keepdims=True)).clip(max=options.worst_error))
        return float(np.hstack(errors).mean(1).min())
