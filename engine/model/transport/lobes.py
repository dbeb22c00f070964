"""The Principled BSDF as two lobes to draw directions from. Vectors are [3, R] and unit."""

import math

import torch
from torch import Tensor

from ...jit.planes import dot
from ..brdf import MIN_COSINE
from ..energy import coat_albedo, mean_albedo, mean_schlick, missing_energy, multiscatter
from ..model import Material
from .occluders import SurfacePoints


def lobe_albedos(points: SurfacePoints, view: Tensor) -> tuple[Tensor, Tensor]:
    """[3, R] each: what the diffuse and the glossy lobe reflect towards `view` under an even white sky."""
    color, metallic = points.material[:3], Material.of(points.material).metallic
    alpha, cosine = points.roughness**2, dot(points.normal, view).clamp(MIN_COSINE, 1.0)
    coat, missing = coat_albedo(alpha, cosine), missing_energy(alpha, cosine)
    f0 = color.clamp(max=1.0)
    edge = ((coat - 0.04) / 0.96).clamp(min=0.0)  # how far the dielectric has turned white stands in for the metal
    metal = (f0 + (1.0 - f0) * edge) * multiscatter(missing, mean_albedo(alpha), mean_schlick(f0))
    return color * ((1.0 - metallic) * (1.0 - coat)), metal * (metallic / (1.0 + missing)) + (1.0 - metallic) * coat


def diffuse_direction(normal: Tensor, random: Tensor) -> Tensor:
    """Cosine-weighted, from `random` [2, R] in 0..1."""
    return _around(normal, (1.0 - random[0]).sqrt(), random[1])


def glossy_direction(normal: Tensor, view: Tensor, roughness: Tensor, random: Tensor) -> tuple[Tensor, Tensor]:
    """A mirror direction off a visible GGX microfacet (Dupuy and Benyoub 2023), and a weight [R] whose mean is 1."""
    alpha = (roughness**2).clamp(min=1e-4)
    cos_v = dot(normal, view)
    sideways = view - cos_v * normal
    cos_v = cos_v.clamp(MIN_COSINE, 1.0)
    view = sideways + cos_v * normal

    # Stretched by alpha, the microsurface is a hemisphere, and its mirror directions fill a spherical cap evenly.
    stretch_v = (alpha**2 + (1.0 - alpha**2) * cos_v**2).sqrt()
    rise = (1.0 - random[0]) * (1.0 + cos_v / stretch_v)
    height = rise - cos_v / stretch_v
    facet = alpha * (_around(normal, height, random[1]) - height * normal + sideways * (alpha / stretch_v))
    facet += rise * normal
    direction = facet * (2.0 * dot(facet, view) / dot(facet, facet).clamp(min=1e-20)) - view

    cos_l = dot(normal, direction).clamp(min=0.0)
    stretch_l = (alpha**2 + (1.0 - alpha**2) * cos_l**2).sqrt()
    unmasked = cos_l * (cos_v + stretch_v) / (cos_l * stretch_v + cos_v * stretch_l)
    return direction, unmasked * (1.0 + missing_energy(alpha, cos_v))


def _around(normal: Tensor, cosine: Tensor, turn: Tensor) -> Tensor:
    """The direction at `cosine` to the normal, `turn` of the way around it."""
    sine, angle = (1.0 - cosine**2).clamp(min=0.0).sqrt(), 2.0 * math.pi * turn
    a, b = sine * angle.cos(), sine * angle.sin()
    x, y, z = normal
    side = torch.ones_like(z).copysign(z)
    lean = a * x + b * y
    push = cosine - lean / (1.0 + z.abs())
    return torch.stack([a + x * push, b + y * push, z * cosine - side * lean])
