"""Shadows and bounce light in each photo, which are traced now and then and otherwise treated as given."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ..capture.views import Ground, View
from ..geometry.camera import Camera
from ..jit.threads import in_threads
from ..raster.interface import Rasterizer
from .model import Model
from .surface import OneSided, Surface, pixel_width, see_surface, working_bytes
from .targets import BOUNCE_SCALE, Target, TracedLight
from .transport import Occluders, bounce, shadow
from .transport.options import TRANSPORT

LIT_COLUMNS = [3, 4, 2, 1, 5, 3, 1]  # means, quats, scales, opacity, material, the flash's offset and its watts


def traced_surfels(model: Model, materials: Tensor) -> Tensor:
    """[N, 19] all that the traced light depends on. That light is too large to store, but follows from this."""
    shapes, flash = model.shapes, materials.new_tensor([*model.flash.offset.tolist(), model.flash.watts])
    shape = shapes.means, shapes.quats, shapes.scales, shapes.opacities[:, None]
    return torch.cat([*shape, materials, flash.expand(len(materials), 4)], 1)


class LightTracer:
    """Traces the light of a `traced_surfels`. `views` are the fitted photos, which show their round's ground."""

    def __init__(
        self, state: Tensor, grounds: Sequence[Ground | None], views: list[View], rasterize: Rasterizer
    ) -> None:
        columns = (column.contiguous() for column in state.split(LIT_COLUMNS, 1))
        means, quats, scales, opacities, self._materials, offsets, watts = columns
        self._shapes = OneSided(means, quats, scales, opacities[:, 0])
        self._flash, self._rasterize = offsets[0], rasterize
        self._occluders = []
        for number, ground in enumerate(grounds):
            cameras = [view.camera for view in views if view.round == number]
            table = (ground, _albedo(ground, cameras, watts[0].item())) if ground and cameras else (None, None)
            self._occluders.append(Occluders(self._shapes, self._materials, *table))
        cameras = [view.camera for view in views]
        self._casts_shadows = self._flash.norm() > TRANSPORT.at_the_lens * pixel_width(cameras, np.zeros(3))

    def trace(self, targets: Sequence[Target], seed: int) -> None:
        """Gives each target its light. Only the caller's thread rasterizes."""

        @torch.no_grad()
        def surface_in(target: Target) -> Surface:
            return see_surface(self._shapes, self._materials, target.camera, self._rasterize)

        @torch.no_grad()
        def traced(target: Target, surface: Surface) -> TracedLight:
            occluders = self._occluders[target.round]
            bounced = bounce(occluders, surface, self._flash, BOUNCE_SCALE, 1, seed + target.index)
            lit = shadow(occluders, surface, self._flash) if self._casts_shadows else torch.ones_like(surface.alpha)
            return TracedLight(bounced.half(), lit[None].half())

        needed = working_bytes(target.camera for target in targets)
        lights = in_threads(traced, targets, map(surface_in, targets), bytes_each=needed)
        for target, light in zip(targets, lights, strict=True):
            target.light = light


def _albedo(ground: Ground, cameras: list[Camera], watts: float) -> np.ndarray:
    """[3] what gives the table its colour in the photos under this flash."""
    offsets = np.array([camera.position for camera in cameras]) - ground.normal * ground.height
    irradiance = np.median((offsets @ ground.normal).clip(min=0) / np.linalg.norm(offsets, axis=1) ** 3)
    return (ground.color * 4 * math.pi**2 / max(watts * irradiance, 1e-9)).clip(0, TRANSPORT.brightest_ground)
