"""Finished pictures of a model, with cast shadows and bounce light."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..geometry.camera import Camera
from ..geometry.rotations import surfel_axes
from ..raster.interface import Rasterizer
from .brdf import BRDFS
from .model import Material, Model
from .shading import flash_radiance, shade
from .surface import see_surface
from .transport import Occluders, bounce, shadow
from .transport.options import TRANSPORT


@dataclass(eq=False)
class Picture:
    rgb: Tensor  # [3, H, W] linear, premultiplied; the rest is not
    alpha: Tensor  # [H, W]
    normal: Tensor  # [3, H, W] in the world
    depth: Tensor  # [H, W]
    base_color: Tensor  # [3, H, W]
    roughness: Tensor  # [H, W]
    metallic: Tensor  # [H, W]
    weights: Tensor  # [K, H, W]


class Renderer:
    """The model should be about unit size and near the origin, as the fit leaves it."""

    def __init__(self, model: Model, rasterize: Rasterizer, samples: int = TRANSPORT.render_samples) -> None:
        self.model, self.rasterize, self._samples = model, rasterize, samples
        self._materials = model.materials()
        # The paper's BRDF was fitted to photos with their bounce light in, and the paper casts no shadows.
        self._occluders = None if model.bases.brdf == "paper" else Occluders(model.shapes, self._materials)

    @torch.no_grad()
    def draw(self, camera: Camera, light: Tensor | None = None) -> Picture:
        """`light` [3] is in the camera's frame; the fitted flash if None."""
        model, watts = self.model, self.model.flash.watts
        light = (model.flash.offset if light is None else light).to(self._materials)
        surface = see_surface(model.shapes, torch.cat([self._materials, model.weights], 1), camera, self.rasterize)
        color, (roughness, metallic), weights = surface.features.split([3, 2, len(model.bases)])
        if self._occluders is None:
            rgb = self._shade_each_surfel(camera, light)
        else:
            direct = shade(surface, light, watts) * shadow(self._occluders, surface, light)
            rgb = (direct + bounce(self._occluders, surface, light, watts, self._samples)) * surface.alpha
        normal = torch.einsum("ca,chw->ahw", light.new_tensor(camera.rotation), surface.normal)
        return Picture(rgb, surface.alpha, normal, surface.depth, color, roughness, metallic, weights)

    def _shade_each_surfel(self, camera: Camera, light: Tensor) -> Tensor:
        """As the paper renders: blend the bases' BRDFs on each surfel, shade it, then rasterize the radiance."""
        model, bases = self.model, self.model.bases
        pose = light.new_tensor(camera.world_to_camera)
        point = (model.shapes.means @ pose[:3, :3].T + pose[:3, 3]).T
        normal = pose[:3, :3] @ surfel_axes(model.shapes.quats)[:, 2].T
        normal = torch.where((normal * point).sum(0) < 0, normal, -normal)
        material = Material(bases.color.T[..., None], bases.roughness[:, None], bases.metallic[:, None])
        radiance = flash_radiance(BRDFS[bases.brdf], material, normal, point, light, model.flash.watts)
        blended = (torch.stack(radiance) * model.weights.T).sum(1).T.contiguous()
        return self.rasterize(model.shapes, blended, camera).features
