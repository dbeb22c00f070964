"""The flash's direct light on a surface."""

from __future__ import annotations

import math

import torch
from torch import Tensor

from .brdf import BRDFS, Brdf, Vec3
from .model import BrdfName
from .surface import Surface

TINY = 1e-24  # a squared length that only keeps empty pixels finite; its power -3/2 still fits a float32


def flash_radiance(
    brdf: Brdf,
    color: Vec3,
    roughness: Tensor,
    metallic: Tensor,
    normal: Vec3,
    point: Vec3,
    light: Vec3,
    watts: Tensor | float,
) -> Vec3:
    """Radiance towards the lens, with no shadow. Vectors are in the camera's frame; `normal` is unit.

    Like the BRDFs, this is traced into fused kernels and keeps to the same few operations.
    """
    to_light = (light[0] - point[0], light[1] - point[1], light[2] - point[2])
    light_nearness = _dot(to_light, to_light).clamp(min=TINY).rsqrt()
    lens_nearness = _dot(point, point).clamp(min=TINY).rsqrt()
    n_dot_l = _dot(normal, to_light) * light_nearness
    n_dot_v = -_dot(normal, point) * lens_nearness
    l_dot_v = -_dot(to_light, point) * light_nearness * lens_nearness
    red, green, blue = brdf(color, roughness, metallic, n_dot_l, n_dot_v, l_dot_v)
    irradiance = light_nearness**2 * (watts * (0.25 / math.pi))
    return red * irradiance, green * irradiance, blue * irradiance


def shade(surface: Surface, light: Tensor, watts: float, brdf: BrdfName = "principled") -> Tensor:
    """[3, H, W] direct radiance, not premultiplied, from a flash at `light` [3] in the camera's frame."""
    features = surface.features
    color, normal, point = _split(features), _split(surface.normal), _split(surface.points())
    position = _split(light.to(features))
    return torch.stack(flash_radiance(BRDFS[brdf], color, features[3], features[4], normal, point, position, watts))


def _dot(a: Vec3, b: Vec3) -> Tensor:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _split(planes: Tensor) -> Vec3:
    return planes[0], planes[1], planes[2]
