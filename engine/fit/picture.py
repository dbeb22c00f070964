"""From blended surfels to a photo and its error, pixel by pixel. These formulas are fused on the CPU."""

from __future__ import annotations

from dataclasses import dataclass

import torch
from torch import Tensor

from ..formats.srgb import linear_to_srgb
from ..jit.formula import Formula, Planes
from ..model.brdf import Vec3, principled
from ..model.shading import flash_radiance
from ..model.surface import GRAZING
from ..raster.interface import Raster
from .calibration import Lighting
from .targets import BOUNCE_SCALE, Target

DARK = 0.15  # display value below which errors gain no more weight
METAL_WEIGHT = 0.5, 2.5  # in the dark, and more per unit of brightness
SOFT = 0.03  # display errors below this count squared: noise then pulls less than real error


def dot(a: Planes, b: Planes) -> Tensor:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def vector(planes: Planes) -> Vec3:
    return planes[0], planes[1], planes[2]


def scaled(planes: Planes, factor: Tensor) -> Vec3:
    return planes[0] * factor, planes[1] * factor, planes[2] * factor


def develop(direct: Planes, albedo: Planes, normal: Planes, ray: Planes, alpha: Tensor, response: Planes) -> Planes:
    """What the camera makes of the flash's light `direct`: room light is added, then lens, sensor and curve act."""
    if not response:
        return [linear_to_srgb(radiance * alpha) for radiance in direct]
    falloff = (response[15] * (ray[0] * ray[0] + ray[1] * ray[1])).exp() * alpha
    display = []
    for channel in range(3):
        room = response[3 + 4 * channel : 7 + 4 * channel]
        radiance = direct[channel] + albedo[channel] * (room[0] + dot(room[1:], normal)).clamp(min=0.0)
        display.append(tone_curve(linear_to_srgb(radiance * falloff * response[channel]), response[16]))
    return display


def tone_curve(value: Tensor, contrast: Tensor) -> Tensor:
    """An S-curve through black, mid-grey and white, as cameras lay over sRGB."""
    inside = value.clamp(max=1.0)
    return value + 2.0 * contrast * inside * (1.0 - inside) * (2.0 * inside - 1.0)


def difference(display: Planes, photo: Planes, alpha: Tensor, unmasked: Tensor) -> list[Tensor]:
    """Render minus photo. A clipped pixel only says that the render must not be darker."""
    # Without a mask, only what the surfels cover is compared.
    weight = photo[5] * (1.0 - unmasked * (1.0 - (20.0 * alpha.detach() - 19.0).clamp(min=0.0)))
    errors = [display[channel] - photo[channel] for channel in range(3)]
    return [error.clamp(max=0.0).where(photo[c] > photo[3], error) * weight for c, error in enumerate(errors)]


def mask_error(alpha: Tensor, photo: Planes, unmasked: Tensor) -> Tensor:
    """Cross-entropy, softened so that an empty or full pixel has a finite slope."""
    covered = 0.01 + 0.98 * alpha
    return -(photo[4] * covered.log() + (1.0 - photo[4]) * (1.0 - covered).log()) * photo[5] * (1.0 - unmasked)


def _learn_from_highlights(roughness: Tensor, metallic: Tensor, normal: Vec3, point: Vec3, light: Vec3) -> Tensor:
    """`roughness`, with the paper's specular weight on its gradient alone.

    In a photograph a non-metal's roughness would otherwise soak up errors of room light and tone curve, and real gloss
    would be lost. The price is sharp highlights that come out a little rough, so rendered captures go without.
    """
    to_light = [light[axis] - point[axis] for axis in range(3)]
    near_light, near_lens = dot(to_light, to_light).clamp(min=1e-6).rsqrt(), dot(point, point).rsqrt()
    half = [to_light[axis] * near_light - point[axis] * near_lens for axis in range(3)]
    specular = 0.1 + 10.0 * (dot(half, normal) ** 2 / dot(half, half).clamp(min=1e-6)) ** 128
    weight = (specular + metallic * (1.0 - specular)).detach()
    return roughness.detach() + weight * (roughness - roughness.detach())


def _shade_and_compare(
    coverage: Planes,
    normal_sum: Planes,
    material_sum: Planes,
    plane_sum: Planes,
    depth_sum: Planes,
    ray: Planes,
    light: Planes,
    photo: Planes,
    unmasked: Planes,
    flash: Planes,
    response: Planes = (),
) -> tuple[Planes, ...]:
    alpha = coverage[0].clamp(min=1e-4)
    normal = scaled(normal_sum, dot(normal_sum, normal_sum).clamp(min=1e-12).rsqrt())
    facing = -dot(normal_sum, ray)
    depth = (-plane_sum[0] / facing.clamp(min=1e-6)).where(facing > GRAZING * alpha, depth_sum[0] / alpha)
    point = scaled(ray, depth.clamp(min=1e-2))
    color, roughness, metallic = scaled(material_sum, 1.0 / alpha), material_sum[3] / alpha, material_sum[4] / alpha

    position, watts = vector(flash), flash[3]
    if response:
        roughness = _learn_from_highlights(roughness, metallic, normal, point, position)
    direct = flash_radiance(principled, color, roughness.clamp(min=0.03), metallic, normal, point, position, watts)
    lit = [direct[channel] * light[3] + light[channel] * (watts / BOUNCE_SCALE) for channel in range(3)]
    display = develop(lit, color, normal, ray, alpha, response)

    errors: Planes = difference(display, photo, alpha, unmasked[0])
    # Errors count relative to brightness, or nothing would shape a dark surface. A metal is the opposite case: only
    # its highlight tells a bright smooth one from a dark rough one.
    brightness = (photo[0] + photo[1] + photo[2] + display[0] + display[1] + display[2]) / (6 * alpha.clamp(min=0.5))
    relative, highlight = (
        (DARK + 0.5) / (DARK + brightness),
        METAL_WEIGHT[0] + METAL_WEIGHT[1] * brightness.clamp(max=1.0),
    )
    errors = scaled(errors, (relative + metallic * (highlight - relative)).detach())
    red, green, blue = ((error * error + SOFT**2).sqrt() - SOFT for error in errors)
    return (
        display,
        (alpha.detach(), *normal, point[2]),
        ((red + green + blue) / 3, mask_error(alpha, photo, unmasked[0])),
    )


shade_and_compare = Formula(_shade_and_compare, gated=True, summed=True)


@dataclass(eq=False)
class Picture:
    display: Tensor  # [3, H, W]
    geometry: Tensor  # [5, H, W] alpha, unit normal and depth, in the camera's frame
    errors: Tensor  # [2] of colour and of mask, summed over the pixels


def take_picture(raster: Raster, rays: Tensor, target: Target, lighting: Lighting) -> Picture:
    """`raster` has blended colour, roughness and metallic."""
    return Picture(
        *shade_and_compare(
            raster.alpha[None],
            raster.normal,
            raster.features,
            raster.plane[None],
            raster.depth[None],
            rays,
            target.light,
            target.photo,
            torch.tensor([float(not target.masked)], device=rays.device),
            lighting.flash,
            *([] if lighting.response is None else [lighting.response]),
        )
    )
