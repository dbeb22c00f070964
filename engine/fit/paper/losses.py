"""The paper's shading, surfel by surfel, and its loss terms."""

from __future__ import annotations

from functools import reduce
from operator import add

import torch
from torch import Tensor

from ...formats.quaternions import quaternion_axes
from ...geometry.camera import Camera
from ...jit.formula import Formula, Planes
from ...model.brdf import paper
from ...model.shading import flash_radiance
from ...model.surface import pixel_rays
from ...raster.interface import Raster, SurfelShapes
from ..calibration import Lighting
from ..picture import develop, difference, dot, mask_error, scaled, vector
from ..targets import Target
from .ssim import dissimilarity

SSIM_SHARE = 0.2
SPECULAR_GAIN, SPECULAR_POWER = 5.0, 10


def _place_surfels(means: Planes, quats: Planes, pose: Planes, flash: Planes) -> tuple[Planes, ...]:
    """Each surfel's normal and centre in the camera's frame, and the cosine of its half-way angle."""
    axis = quaternion_axes(*quats)[2]
    point = [dot(pose[4 * row : 4 * row + 3], means) + pose[4 * row + 3] for row in range(3)]
    turned = [dot(pose[4 * row : 4 * row + 3], axis) for row in range(3)]
    normal = [component.where(dot(turned, point) < 0.0, -component) for component in turned]
    to_light = [flash[k] - point[k] for k in range(3)]
    half = [to_light[k] * dot(to_light, to_light).rsqrt() - point[k] * dot(point, point).rsqrt() for k in range(3)]
    return (*normal, *point), (dot(half, normal) * dot(half, half).rsqrt(),)


def _shade_basis(weight: Planes, place: Planes, basis: Planes, flash: Planes) -> tuple[Planes, ...]:
    color, normal, point, light = vector(basis), vector(place), vector(place[3:]), vector(flash)
    return (scaled(flash_radiance(paper, color, basis[3], basis[4], normal, point, light, flash[3]), weight[0]),)


def _compare(
    coverage: Planes, radiance: Planes, ray: Planes, photo: Planes, unmasked: Planes, *response: Planes
) -> tuple:
    alpha = coverage[0].clamp(min=1e-4)
    no_albedo = scaled(ray, alpha.detach() * 0.0)  # the paper's room is dark
    display = develop(scaled(radiance, 1.0 / alpha), no_albedo, ray, ray, alpha, response[0] if response else ())
    return display, difference(display, photo, alpha, unmasked[0]), (mask_error(alpha, photo, unmasked[0]),)


def _entropy(weights: Planes) -> tuple[Planes, ...]:
    return ((-weights[0] * (weights[0] + 1e-8).log(),),)


place_surfels, shade_basis = Formula(_place_surfels), Formula(_shade_basis)
compare, entropy = Formula(_compare, summed=True), Formula(_entropy, summed=True)


def surfel_radiance(shapes: SurfelShapes, weights: Tensor, bases: Tensor, camera: Camera, lighting: Lighting) -> Tensor:
    """[4, N] each surfel's radiance and half-way angle, from `weights` [K, N] and `bases` [K, 5]."""
    pose = bases.new_tensor(camera.world_to_camera[:3].flatten())
    place, cos_half = place_surfels(shapes.means.T, shapes.quats.T, pose, lighting.flash)
    shares = zip(weights.split(1), bases, strict=True)
    radiance = reduce(add, (shade_basis(weight, place, basis, lighting.flash)[0] for weight, basis in shares))
    return torch.cat([radiance, cos_half.detach().clamp(-1, 1).acos()])


def compare_with_photo(raster: Raster, target: Target, lighting: Lighting) -> tuple[Tensor, ...]:
    """The render [3, H, W], its error [3, H, W], and the sum of the mask's errors [1]."""
    unmasked = raster.alpha.new_tensor([float(not target.masked)])
    rays = pixel_rays(target.camera, unmasked.device)
    response = [] if lighting.response is None else [lighting.response]
    return compare(raster.alpha[None], raster.features[:3], rays, target.photo, unmasked, *response)


def picture_errors(raster: Raster, target: Target, lighting: Lighting, specular: bool) -> tuple[Tensor, Tensor]:
    """The sums of the (specular-weighted) L1 and SSIM errors, and of the mask's."""
    _, errors, mask = compare_with_photo(raster, target, lighting)
    photo = target.color
    # SSIM gets the photo plus the error, which leaves out whatever `difference` forgives.
    error = (1 - SSIM_SHARE) * errors.abs().mean(0) + SSIM_SHARE * dissimilarity(photo + errors, photo)
    if specular:
        error = error * (1 + SPECULAR_GAIN * raster.features[3].detach().cos() ** SPECULAR_POWER)
    return error.sum(), mask[0]


def normal_error(raster: Raster, camera: Camera) -> Tensor:
    """Σ w (1 - n · ñ) over the pixels, with ñ from central differences of the expected depth."""
    points = pixel_rays(camera, raster.alpha.device) * (raster.depth / raster.alpha.clamp(min=1e-4))
    down, across = points[:, 2:, 1:-1] - points[:, :-2, 1:-1], points[:, 1:-1, 2:] - points[:, 1:-1, :-2]
    return consistency(raster.alpha.detach()[None, 1:-1, 1:-1], raster.normal[:, 1:-1, 1:-1], down, across)[0][0]


def _consistency(alpha: Planes, normal: Planes, a: Planes, b: Planes) -> tuple[Planes, ...]:
    cross = (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])
    return ((alpha[0] * (alpha[0] - dot(normal, cross) * dot(cross, cross).clamp(min=1e-16).rsqrt()),),)


consistency = Formula(_consistency, gated=True, summed=True)
