"""A photo with the camera's response and all but the flash's direct light taken out."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..formats.srgb import srgb_to_linear
from ..geometry.camera import Camera
from .calibration import Calibration, undo_camera
from .surface import Surface, pixel_rays
from .targets import BOUNCE_SCALE, Target


@dataclass(eq=False)
class CalibratedView:
    """Tensors are float16 on the CPU. The camera is cropped to the subject, with a margin where the photo has one."""

    camera: Camera
    direct: Tensor  # [3, H, W] radiance due to the flash's direct light alone, premultiplied by coverage
    trust: Tensor  # [H, W] 0..1; 0 in the flash's shadow and where the photo has no data
    clipped: Tensor  # [3, H, W] bool; `direct` is only a lower bound there
    mask: Tensor | None  # [H, W] the subject's share of each pixel
    exact_mask: bool  # the mask is a renderer's alpha, true to a fraction of a pixel


@torch.no_grad()
def calibrated_view(target: Target, surface: Surface, calibration: Calibration) -> CalibratedView:
    """Run `calibration.develop` backwards. `surface` is the model in this view, with its materials as features."""
    coverage = target.mask if target.masked else surface.alpha
    if (response := calibration.lighting(target.index, target.camera).response) is None:
        radiance = srgb_to_linear(target.color)
    else:
        radiance = undo_camera(target.color, pixel_rays(target.camera, coverage.device), response)
        room = torch.stack([response.room_radiance(channel, surface.normal) for channel in range(3)])
        radiance = radiance * (1 if target.masked else coverage) - coverage * surface.features[:3] * room
    direct = radiance - coverage * target.light.bounce.float() * (calibration.flash_watts / BOUNCE_SCALE)
    trust = target.valid * (10 * target.light.unshadowed[0].float() - 9).clamp(min=0)
    direct, trust, mask = (plane.to("cpu", torch.float16) for plane in (direct.clamp(min=0), trust, target.mask))
    clipped, exact_mask = target.clipped.cpu(), calibration.rendered
    return CalibratedView(target.camera, direct, trust, clipped, mask if target.masked else None, exact_mask)
