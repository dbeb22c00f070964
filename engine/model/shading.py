"""The flash's direct light on a surface."""

import math

import torch
from torch import Tensor

from ..jit.planes import Planes, Vec3, dot, scaled
from .brdf import BRDFS, Brdf
from .model import BrdfName, Material
from .surface import Surface

TINY = 1e-24  # a squared length that only keeps empty pixels finite; its power -3/2 still fits a float32


def flash_radiance(
    brdf: Brdf, material: Material, normal: Planes, point: Planes, light: Planes, watts: Tensor | float
) -> Vec3:
    """Radiance towards the lens, with no shadow. Vectors are in the camera's frame; `normal` is unit.

    Like the BRDFs, this is traced into fused kernels and keeps to the same few operations.
    """
    to_light = (light[0] - point[0], light[1] - point[1], light[2] - point[2])
    light_nearness = dot(to_light, to_light).clamp(min=TINY).rsqrt()
    lens_nearness = dot(point, point).clamp(min=TINY).rsqrt()
    n_dot_l = dot(normal, to_light) * light_nearness
    n_dot_v = -dot(normal, point) * lens_nearness
    l_dot_v = -dot(to_light, point) * light_nearness * lens_nearness
    reflected = brdf(*material, n_dot_l, n_dot_v, l_dot_v)
    return scaled(reflected, light_nearness**2 * (watts * (0.25 / math.pi)))


def shade(surface: Surface, light: Tensor, watts: float, brdf: BrdfName = "principled") -> Tensor:
    """[3, H, W] direct radiance, not premultiplied, from a flash at `light` [3] in the camera's frame."""
    material, light = Material.of(surface.features), light.to(surface.features)
    return torch.stack(flash_radiance(BRDFS[brdf], material, surface.normal, surface.points(), light, watts))
