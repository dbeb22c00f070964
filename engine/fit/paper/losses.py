"""The paper's shading, surfel by surfel, and its loss terms."""

from __future__ import annotations

from functools import reduce
from operator import add

import torch
from torch import Tensor

from ...camera import Camera
from ...model.brdf import paper
from ...model.shading import flash_radiance
from ...model.surface import pixel_rays
from ...raster.interface import Discs, Raster
from ..calibration import Lighting
from ..fused.formula import Formula, Planes
from ..picture import develop, difference, dot, mask_error, scaled
from ..targets import Target
from .ssim import dissimilarity

SSIM_SHARE = 0.2
SPECULAR_GAIN, SPECULAR_POWER = 5.0, 10


def _shade_surfels(weights: Planes, means: Planes, quats: Planes, bases: Planes, pose: Planes, flash: Planes) -> tuple:
    w, x, y, z = quats
    twice = 2.0 / (w * w + x * x + y * y + z * z)
    axis = (twice * (x * z + w * y), twice * (y * z - w * x), 1.0 - twice * (x * x + y * y))
    px, py, pz = (dot(pose[4 * row : 4 * row + 3], means) + pose[4 * row + 3] for row in range(3))
    point, light = (px, py, pz), (flash[0], flash[1], flash[2])
    turned = [dot(pose[4 * row : 4 * row + 3], axis) for row in range(3)]
    nx, ny, nz = (component.where(dot(turned, point) < 0.0, -component) for component in turned)

    shares = []
    for index, weight in enumerate(weights):
        red, green, blue, roughness, metallic = bases[5 * index : 5 * index + 5]
        radiance = flash_radiance(paper, (red, green, blue), roughness, metallic, (nx, ny, nz), point, light, flash[3])
        shares.append(scaled(radiance, weight))
    to_light = [light[k] - point[k] for k in range(3)]
    half = [to_light[k] * dot(to_light, to_light).rsqrt() - point[k] * dot(point, point).rsqrt() for k in range(3)]
    cos_half = dot(half, (nx, ny, nz)) * dot(half, half).rsqrt()
    return [reduce(add, channel) for channel in zip(*shares, strict=True)], (cos_half,)


def _compare(
    coverage: Planes, radiance: Planes, ray: Planes, photo: Planes, unmasked: Planes, *response: Planes
) -> tuple:
    alpha = coverage[0].clamp(min=1e-4)
    no_albedo = scaled(ray, alpha.detach() * 0.0)  # the paper's room is dark
    display = develop(scaled(radiance, 1.0 / alpha), no_albedo, ray, ray, alpha, response[0] if response else ())
    errors = difference(display, photo, alpha, unmasked[0])
    absolute = (errors[0].abs() + errors[1].abs() + errors[2].abs()) / 3
    # SSIM gets the photo plus the error, which leaves out whatever `difference` forgives.
    return [photo[c] + errors[c] for c in range(3)], (absolute,), (mask_error(alpha, photo, unmasked[0]),)


def _entropy(weights: Planes) -> tuple[Planes, ...]:
    return ((reduce(add, (-weight * (weight + 1e-8).log() for weight in weights)),),)


shade_surfels, compare, entropy = (
    Formula(_shade_surfels),
    Formula(_compare, summed=True),
    Formula(_entropy, summed=True),
)


def surfel_radiance(discs: Discs, weights: Tensor, bases: Tensor, camera: Camera, lighting: Lighting) -> Tensor:
    """[4, N] each surfel's radiance and half-way angle, from `weights` [K, N] and `bases` [K, 5]."""
    pose = bases.new_tensor(camera.world_to_camera[:3].flatten())
    radiance, cos_half = shade_surfels(weights, discs.means.T, discs.quats.T, bases.flatten(), pose, lighting.flash)
    return torch.cat([radiance, cos_half.detach().clamp(-1, 1).acos()])


def picture_errors(raster: Raster, target: Target, lighting: Lighting, specular: bool) -> tuple[Tensor, Tensor, Tensor]:
    """The render [3, H, W], and the sums of the (specular-weighted) L1 and SSIM errors and of the mask's."""
    unmasked = raster.alpha.new_tensor([float(not target.masked)])
    rays = pixel_rays(target.camera, unmasked.device)
    response = [] if lighting.response is None else [lighting.response]
    render, absolute, mask = compare(
        raster.alpha[None], raster.features[:3], rays, target.photo, unmasked, *response
    )
    error = (1 - SSIM_SHARE) * absolute[0] + SSIM_SHARE * dissimilarity(render, target.color)
    if specular:
        error = error * (1 + SPECULAR_GAIN * raster.features[3].detach().cos() ** SPECULAR_POWER)
    return render, error.sum(), mask[0]


def normal_error(raster: Raster, camera: Camera) -> Tensor:
    """Σ w (1 - n · ñ) over the pixels, with ñ from central differences of the expected depth."""
    points = pixel_rays(camera, raster.alpha.device) * (raster.depth / raster.alpha.clamp(min=1e-4))
    down, across = points[:, 2:, 1:-1] - points[:, :-2, 1:-1], points[:, 1:-1, 2:] - points[:, 1:-1, :-2]
    return consistency(raster.alpha.detach()[None, 1:-1, 1:-1], raster.normal[:, 1:-1, 1:-1], down, across)[0][0]


def _consistency(alpha: Planes, normal: Planes, a: Planes, b: Planes) -> tuple[Planes, ...]:
    cross = (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])
    return ((alpha[0] * (alpha[0] - dot(normal, cross) * dot(cross, cross).clamp(min=1e-16).rsqrt()),),)


consistency = Formula(_consistency, gated=True, summed=True)
