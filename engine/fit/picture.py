"""From blended surfels to a photo and its error, pixel by pixel."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import torch
from torch import Tensor

from ..geometry.camera import Camera
from ..jit.formula import Formula
from ..jit.planes import Planes, Vec3, dot, scaled
from ..model.brdf import principled
from ..model.calibration import Lighting, Response, apply_response
from ..model.model import Material
from ..model.shading import flash_radiance
from ..model.surface import GRAZING, pixel_rays
from ..model.targets import BOUNCE_SCALE, Photo, Target
from ..raster.interface import Raster
from .options import FitOptions


def difference(display: Planes, photo: Photo, alpha: Tensor, unmasked: Tensor) -> list[Tensor]:
    """Render minus photo. A clipped pixel only says that the render must not be darker."""
    # Without a mask, only what the surfels cover is compared.
    weight = photo.valid * (1.0 - unmasked * (1.0 - (20.0 * alpha.detach() - 19.0).clamp(min=0.0)))
    errors = [display[channel] - photo.color[channel] for channel in range(3)]
    clipped = [photo.color[channel] > photo.ceiling for channel in range(3)]
    return [errors[c].clamp(max=0.0).where(clipped[c], errors[c]) * weight for c in range(3)]


def mask_error(alpha: Tensor, photo: Photo, unmasked: Tensor) -> Tensor:
    """Cross-entropy, softened so that an empty or full pixel has a finite slope."""
    covered = 0.01 + 0.98 * alpha
    return -(photo.mask * covered.log() + (1.0 - photo.mask) * (1.0 - covered).log()) * photo.valid * (1.0 - unmasked)


def _learn_from_highlights(
    roughness: Tensor, metallic: Tensor, normal: Vec3, point: Vec3, light: Planes, options: FitOptions
) -> Tensor:
    """`roughness`, with the paper's specular weight on its gradient alone.

    In a photograph a non-metal's roughness would otherwise soak up errors of room light and tone curve, and real gloss
    would be lost. The price is sharp highlights that come out a little rough, so rendered captures go without.
    """
    to_light = [light[axis] - point[axis] for axis in range(3)]
    near_light, near_lens = dot(to_light, to_light).clamp(min=1e-6).rsqrt(), dot(point, point).rsqrt()
    half = [to_light[axis] * near_light - point[axis] * near_lens for axis in range(3)]
    anywhere, peak, power = options.highlight_weight
    specular = anywhere + peak * (dot(half, normal) ** 2 / dot(half, half).clamp(min=1e-6)) ** power
    weight = (specular + metallic * (1.0 - specular)).detach()
    return roughness.detach() + weight * (roughness - roughness.detach())


def _shade_and_compare(options: FitOptions, *groups: Any) -> tuple[Planes, ...]:
    coverage, normal_sum, material_sum, plane_sum, depth_sum = groups[:5]
    ray, bounce, unshadowed, photo_planes, unmasked, flash_offset, flash_watts, *response = groups[5:]
    alpha = coverage[0].clamp(min=1e-4)
    normal = scaled(normal_sum, dot(normal_sum, normal_sum).clamp(min=1e-12).rsqrt())
    facing = -dot(normal_sum, ray)
    depth = (-plane_sum[0] / facing.clamp(min=1e-6)).where(facing > GRAZING * alpha, depth_sum[0] / alpha)
    point = scaled(ray, depth.clamp(min=1e-2))
    color, roughness, metallic = Material.of([total / alpha for total in material_sum])

    photo, watts = Photo.of(photo_planes), flash_watts[0]
    if response:
        roughness = _learn_from_highlights(roughness, metallic, normal, point, flash_offset, options)
    material = Material(color, roughness.clamp(min=0.03), metallic)
    direct = flash_radiance(principled, material, normal, point, flash_offset, watts)
    lit = [direct[channel] * unshadowed[0] + bounce[channel] * (watts / BOUNCE_SCALE) for channel in range(3)]
    display = apply_response(lit, color, normal, ray, alpha, Response(*response) if response else None)

    errors: Planes = difference(display, photo, alpha, unmasked[0])
    # Errors count relative to brightness, or nothing would shape a dark surface. A metal is the opposite case: only
    # its highlight tells a bright smooth one from a dark rough one.
    brightness = reduce(add, [*photo.color, *display]) / (6 * alpha.clamp(min=0.5))
    relative, (in_the_dark, gain) = (options.dark + 0.5) / (options.dark + brightness), options.metal_weight
    highlight = in_the_dark + gain * brightness.clamp(max=1.0)
    errors = scaled(errors, (relative + metallic * (highlight - relative)).detach())
    red, green, blue = ((error * error + options.soft**2).sqrt() - options.soft for error in errors)
    geometry = alpha.detach(), *normal, point[2]
    return display, geometry, ((red + green + blue) / 3, mask_error(alpha, photo, unmasked[0]))


shade_and_compare = Formula(_shade_and_compare, gated=True, summed=True)


def ray_terms(camera: Camera, device: torch.device) -> tuple[Tensor, Tensor]:
    """[3, 1, W] and [3, H, 1], whose sum is `pixel_rays`: small enough to keep for every photo."""
    rays = pixel_rays(camera, device)
    across, down = rays[:, :1].clone(), rays[:, :, :1].clone()
    across[1] = down[::2] = 0
    return across, down


@dataclass(eq=False)
class Picture:
    display: Tensor  # [3, H, W]
    geometry: Tensor  # [5, H, W] alpha, unit normal and depth, in the camera's frame
    errors: Tensor  # [2] of colour and of mask, summed over the pixels


def shade_and_score(raster: Raster, rays: Tensor, target: Target, lighting: Lighting, options: FitOptions) -> Picture:
    """`raster` has blended colour, roughness and metallic."""
    blended = raster.alpha[None], raster.normal, raster.features, raster.plane[None], raster.depth[None]
    unmasked = (float(not target.masked),)
    calibration = lighting.flash_offset, lighting.flash_watts, *(lighting.response or ())
    formula = shade_and_compare.given(options)
    return Picture(*formula(*blended, rays, *target.light, target.photo, unmasked, *calibration))
