"""The paper's shading, surfel by surfel, and its loss terms."""

from functools import reduce
from operator import add

import torch
from torch import Tensor

from ...formats.quaternions import quaternion_axes
from ...geometry.camera import Camera
from ...jit.formula import Formula
from ...jit.planes import Planes, dot, scaled
from ...model.brdf import paper
from ...model.calibration import Lighting, Response, apply_response
from ...model.model import Material
from ...model.shading import flash_radiance
from ...model.surface import pixel_rays
from ...model.targets import Photo, Target
from ...raster.interface import Raster, SurfelShapes
from ..picture import difference, mask_error
from .options import PaperOptions
from .ssim import dissimilarity


def _place_surfels(means: Planes, quats: Planes, pose: Planes, flash: Planes) -> tuple[Planes, ...]:
    """Each surfel's normal and centre in the camera's frame, and the cosine of its half-way angle."""
    axis = quaternion_axes(*quats)[2]
    point = [dot(pose[4 * row : 4 * row + 3], means) + pose[4 * row + 3] for row in range(3)]
    turned = [dot(pose[4 * row : 4 * row + 3], axis) for row in range(3)]
    normal = [component.where(dot(turned, point) < 0.0, -component) for component in turned]
    to_light = [flash[k] - point[k] for k in range(3)]
    half = [to_light[k] * dot(to_light, to_light).rsqrt() - point[k] * dot(point, point).rsqrt() for k in range(3)]
    return (*normal, *point), (dot(half, normal) * dot(half, half).rsqrt(),)


def _shade_basis(weight: Planes, place: Planes, basis: Planes, flash: Planes, watts: Planes) -> tuple[Planes, ...]:
    normal, point = place[:3], place[3:]
    return (scaled(flash_radiance(paper, Material.of(basis), normal, point, flash, watts[0]), weight[0]),)


def _compare(
    coverage: Planes, radiance: Planes, ray: Planes, photo_planes: Planes, unmasked: Planes, *response: Tensor
) -> tuple:
    alpha, photo = coverage[0].clamp(min=1e-4), Photo.of(photo_planes)
    no_albedo = scaled(ray, alpha.detach() * 0.0)  # the paper's room is dark
    display = apply_response(
        scaled(radiance, 1.0 / alpha), no_albedo, ray, ray, alpha, Response(*response) if response else None
    )
    return display, difference(display, photo, alpha, unmasked[0]), (mask_error(alpha, photo, unmasked[0]),)


def _entropy(weights: Planes) -> tuple[Planes, ...]:
    return ((-weights[0] * (weights[0] + 1e-8).log(),),)


place_surfels, shade_basis = Formula(_place_surfels), Formula(_shade_basis)
compare, entropy = Formula(_compare, summed=True), Formula(_entropy, summed=True)


def surfel_radiance(shapes: SurfelShapes, weights: Tensor, bases: Tensor, camera: Camera, lighting: Lighting) -> Tensor:
    """[4, N] each surfel's radiance and half-way angle, from `weights` [K, N] and `bases` [K, 5]."""
    pose = tuple(camera.world_to_camera[:3].ravel())
    place, cos_half = place_surfels(shapes.means.T, shapes.quats.T, pose, lighting.flash_offset)
    shares, flash = zip(weights.split(1), bases, strict=True), (lighting.flash_offset, lighting.flash_watts)
    radiance = reduce(add, (shade_basis(weight, place, basis, *flash)[0] for weight, basis in shares))
    return torch.cat([radiance, cos_half.detach().clamp(-1, 1).acos()])


def compare_with_photo(raster: Raster, target: Target, lighting: Lighting) -> tuple[Tensor, ...]:
    """The render [3, H, W], its error [3, H, W], and the sum of the mask's errors [1]."""
    unmasked = (float(not target.masked),)
    rays = pixel_rays(target.camera, raster.alpha.device)
    return compare(raster.alpha[None], raster.features[:3], rays, target.photo, unmasked, *(lighting.response or ()))


def picture_errors(
    raster: Raster, target: Target, lighting: Lighting, specular: bool, options: PaperOptions
) -> tuple[Tensor, Tensor]:
    """The sums of the (specular-weighted) L1 and SSIM errors, and of the mask's."""
    _, errors, mask = compare_with_photo(raster, target, lighting)
    photo = target.color
    # SSIM gets the photo plus the error, which leaves out whatever `difference` forgives.
    error = (1 - options.ssim_share) * errors.abs().mean(0) + options.ssim_share * dissimilarity(photo + errors, photo)
    if specular:
        half_way_angle = raster.features[3]
        error = error * (1 + options.specular_gain * half_way_angle.detach().cos() ** options.specular_power)
    return error.sum(), mask[0]


def normal_error(raster: Raster, camera: Camera) -> Tensor:
    """Σ w (1 - n · ñ) times each pixel's coverage, with ñ from central differences of the expected depth."""
    points = pixel_rays(camera, raster.alpha.device) * (raster.depth / raster.alpha.clamp(min=1e-4))
    down, across = points[:, 2:, 1:-1] - points[:, :-2, 1:-1], points[:, 1:-1, 2:] - points[:, 1:-1, :-2]
    return consistency(raster.alpha.detach()[None, 1:-1, 1:-1], raster.normal[:, 1:-1, 1:-1], down, across)[0][0]


def _consistency(alpha: Planes, normal: Planes, a: Planes, b: Planes) -> tuple[Planes, ...]:
    cross = (a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0])
    return ((alpha[0] * (alpha[0] - dot(normal, cross) * dot(cross, cross).clamp(min=1e-16).rsqrt()),),)


consistency = Formula(_consistency, gated=True, summed=True)
