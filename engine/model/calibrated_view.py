"""A photo with the camera's response and all but the flash's direct light taken out."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from ..formats.srgb import srgb_to_linear
from ..geometry.camera import Camera
from ..jit.threads import in_threads
from ..raster.interface import Rasterizer
from .brdf import COAT_REFLECTANCE
from .calibration import Calibration, undo_camera
from .model import Material, Model
from .surface import Surface, pixel_rays, see_surface, working_bytes
from .targets import BOUNCE_SCALE, Target


@dataclass(eq=False)
class CalibratedView:
    """Tensors are float16 on the CPU. The camera is cropped to the subject, with a margin where the photo has one.

    Without a flash, `direct` is the colour of the surface itself.
    """

    camera: Camera
    direct: Tensor  # [3, H, W] radiance due to the flash's direct light alone, premultiplied by coverage
    trust: Tensor  # [H, W] 0..1; 0 in the flash's shadow and where the photo has no data
    clipped: Tensor  # [3, H, W] bool; `direct` is only a lower bound there
    mask: Tensor | None  # [H, W] the subject's share of each pixel
    exact_mask: bool  # the mask is a renderer's alpha, true to a fraction of a pixel
    bounce: Tensor | None = None  # [3, H, W] the radiance that the flash's indirect light would give a white surface


def calibrate(
    targets: Sequence[Target], model: Model, materials: Tensor, calibration: Calibration, rasterize: Rasterizer
) -> Iterator[tuple[Surface, CalibratedView]]:
    """The `model` with these `materials` [N, 5] in each target, and its view. Only the caller's thread rasterizes."""

    @torch.no_grad()
    def surface_in(target: Target) -> Surface:
        return see_surface(model.shapes, materials, target.camera, rasterize)

    def with_view(target: Target, surface: Surface) -> tuple[Surface, CalibratedView]:
        return surface, calibrated_view(target, surface, calibration)

    needed = working_bytes(target.camera for target in targets)
    return in_threads(with_view, targets, map(surface_in, targets), bytes_each=needed)


@torch.no_grad()
def calibrated_view(target: Target, surface: Surface, calibration: Calibration) -> CalibratedView:
    """Run `calibration.develop` backwards. `surface` is the model in this view, with its materials as features."""
    coverage = target.mask if target.masked else surface.alpha
    response = calibration.lighting(target.index, target.camera).response
    if response is None or not calibration.flash_lit:
        radiance = srgb_to_linear(target.color)
    else:
        radiance = undo_camera(target.color, pixel_rays(target.camera, coverage.device), response)
        room = torch.stack([response.room_radiance(channel, surface.normal) for channel in range(3)])
        radiance = radiance * (1 if target.masked else coverage) - coverage * surface.features[:3] * room
    bounce = target.light.bounce.float() * (calibration.flash_watts / BOUNCE_SCALE)
    direct = radiance - coverage * bounce
    trust = target.valid * (10 * target.light.unshadowed[0].float() - 9).clamp(min=0)
    direct, trust, mask = (plane.to("cpu", torch.float16) for plane in (direct.clamp(min=0), trust, target.mask))
    clipped, exact_mask = target.clipped.cpu(), calibration.rendered
    mask = mask if target.masked else None
    return CalibratedView(target.camera, direct, trust, clipped, mask, exact_mask, _on_white(bounce, surface))


def _on_white(bounce: Tensor, surface: Surface) -> Tensor:
    """Averaged over a few pixels, which also carries it beyond the surfels' outline."""
    color, metallic = surface.features[:3], Material.of(surface.features).metallic
    planes = torch.cat([bounce, color + COAT_REFLECTANCE * (1 - metallic)]) * (surface.alpha > 0.5)
    light, reflectance = torch.nn.functional.avg_pool2d(planes, 3, 1, 1).split(3)
    return (light / reflectance.clamp(min=1e-3)).to("cpu", torch.float16)
