"""The light that the fit treats as given, and the photos with all but the flash's direct light taken out."""

from __future__ import annotations

import math

import numpy as np
import torch
from torch import Tensor

from ..formats.srgb import srgb_to_linear
from ..model.calibrated_view import CalibratedView
from ..model.model import Flash, Model
from ..model.surface import OneSided, Surface, pixel_rays, see_surface
from ..model.transport import Ground, Occluders, bounce, shadow
from .calibration import Lighting
from .picture import tone_curve
from .targets import BOUNCE_SCALE, Target
from .working_scene import WorkingScene

AT_THE_LENS = 2.0  # pixels on the subject; a flash nearer to the lens than this casts no shadow that it could see


def lit_state(model: Model, materials: Tensor) -> Tensor:
    """[N, 19] all that the traced light depends on: each surfel's shape and `materials` [N, 5], and the flash."""
    shapes, flash = model.shapes, materials.new_tensor([*model.flash.offset.tolist(), model.flash.watts])
    shape = shapes.means, shapes.quats, shapes.scales, shapes.opacities[:, None]
    return torch.cat([*shape, materials, flash.expand(len(materials), 4)], 1)


@torch.no_grad()
def trace_light(scene: WorkingScene, state: Tensor, targets: list[Target], seed: int) -> None:
    """Store in each target the shadows and the bounce light of a `lit_state`."""
    means, quats, scales, opacities, materials, light = (x.contiguous() for x in state.split([3, 4, 2, 1, 5, 4], 1))
    shapes, flash = OneSided(means, quats, scales, opacities[:, 0]), Flash(light[0, :3], float(light[0, 3]))
    occluders = Occluders(shapes, materials, ground_of(scene, flash))
    for target in targets:
        surface = see_surface(shapes, materials, target.camera, scene.backend.rasterize)
        target.light[:3] = bounce(occluders, surface, flash.offset, BOUNCE_SCALE, 1, seed + target.index)
        beside_the_lens = flash.offset.norm() > AT_THE_LENS * scene.pixel
        target.light[3] = shadow(occluders, surface, flash.offset) if beside_the_lens else 1


def ground_of(scene: WorkingScene, flash: Flash) -> Ground | None:
    """The table, with the albedo that gives it its colour in the photos under this flash."""
    ground = scene.capture.ground
    if ground is None:
        return None
    offsets = np.array([view.camera.position for view in scene.capture.views]) - ground.normal * ground.height
    irradiance = np.median((offsets @ ground.normal).clip(min=0) / np.linalg.norm(offsets, axis=1) ** 3)
    albedo = ground.color * 4 * math.pi**2 / max(flash.watts * irradiance, 1e-9)
    return Ground(torch.tensor(ground.normal).float(), ground.height, torch.tensor(albedo.clip(0, 0.9)).float())


@torch.no_grad()
def calibrated_view(target: Target, surface: Surface, lighting: Lighting, exact_mask: bool) -> CalibratedView:
    """Run `picture.develop` backwards. `surface` is the model in this view, with its materials as features."""
    coverage = target.mask if target.masked else surface.alpha
    if (response := lighting.response) is None:
        radiance = srgb_to_linear(target.color)
    else:
        rays = pixel_rays(target.camera, response.device)
        gain = (response[15] * rays[:2].square().sum(0)).exp() * response[:3, None, None]
        room = response[3:15].view(3, 4)
        room_light = (room[:, :1, None] + torch.einsum("ca,ahw->chw", room[:, 1:], surface.normal)).clamp(min=0)
        radiance = srgb_to_linear(_undo_tone_curve(target.color, response[16])) / gain
        radiance = radiance * (1 if target.masked else coverage) - coverage * surface.features[:3] * room_light
    direct = radiance - coverage * target.light[:3].float() * (lighting.flash[3] / BOUNCE_SCALE)
    trust = target.valid * (10 * target.light[3].float() - 9).clamp(min=0)
    return CalibratedView(
        target.camera,
        direct.clamp(min=0).to("cpu", torch.float16),
        trust.to("cpu", torch.float16),
        target.clipped.cpu(),
        target.photo[4].cpu() if target.masked else None,
        exact_mask,
    )


def _undo_tone_curve(display: Tensor, contrast: Tensor) -> Tensor:
    levels = torch.linspace(0, 1, 1024, device=display.device)
    inverse = np.interp(levels.cpu(), tone_curve(levels, contrast).cpu(), levels.cpu())
    return display.new_tensor(inverse)[(display.clamp(0, 1) * 1023).round().long()]
