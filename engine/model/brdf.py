"""The reflectance of one material, as f · cos θ of the light.

These functions are also traced into fused CPU kernels, so they keep to arithmetic, small whole powers and the
methods sqrt, rsqrt, exp, log, abs and clamp: no torch functions, indexing, tables or branches.
"""

import math
from collections.abc import Callable

from torch import Tensor

from ..jit.planes import Planes, Vec3
from .energy import coat_albedo, mean_albedo, mean_schlick, missing_energy, multiscatter
from .model import BrdfName

Brdf = Callable[[Planes, Tensor, Tensor, Tensor, Tensor, Tensor], Vec3]

IOR = 1.5  # the Principled BSDF's default
COAT_REFLECTANCE = ((IOR - 1) / (IOR + 1)) ** 2  # head-on
MEAN_FRESNEL = 0.0895  # of that dielectric over the hemisphere, as Cycles approximates it
MIN_COSINE = 1e-4  # a normal that faces away from the lens counts as grazing


def principled(
    color: Planes, roughness: Tensor, metallic: Tensor, n_dot_l: Tensor, n_dot_v: Tensor, l_dot_v: Tensor
) -> Vec3:
    """Cycles' Principled BSDF with every other input at its default: multiscatter GGX over a dimmed Lambert base."""
    cos_l, cos_v = n_dot_l.clamp(min=0.0), n_dot_v.clamp(min=MIN_COSINE)
    cos_d_squared = (0.5 + 0.5 * l_dot_v).clamp(min=1e-8, max=1.0)  # between the half vector and either direction
    cos_d = cos_d_squared.sqrt()
    alpha = roughness**2
    alpha2 = (alpha**2).clamp(min=1e-8)

    sin_h_squared = (1.0 - (cos_l + cos_v) ** 2 / (4.0 * cos_d_squared)).clamp(min=0.0)
    spread = alpha2 + (1.0 - alpha2) * sin_h_squared
    masking = cos_l * (alpha2 + (1.0 - alpha2) * cos_v**2).sqrt() + cos_v * (alpha2 + (1.0 - alpha2) * cos_l**2).sqrt()
    lobe = alpha2 / spread**2 * (cos_l * (0.5 / math.pi) / masking)

    missing, mean = missing_energy(alpha, cos_v), mean_albedo(alpha)
    dielectric = 1.0 - metallic
    coat = dielectric * lobe * dielectric_fresnel(cos_d) * multiscatter(missing, mean, MEAN_FRESNEL)
    diffuse = dielectric * (1.0 - coat_albedo(alpha, cos_v)) * cos_l * (1.0 / math.pi)
    metal = metallic * lobe
    edge = (1.0 - cos_d) ** 5

    def channel(base: Tensor) -> Tensor:
        f0 = base.clamp(max=1.0)
        return coat + diffuse * base + metal * (f0 + (1.0 - f0) * edge) * multiscatter(missing, mean, mean_schlick(f0))

    return channel(color[0]), channel(color[1]), channel(color[2])


def paper(
    color: Planes, roughness: Tensor, metallic: Tensor, n_dot_l: Tensor, n_dot_v: Tensor, l_dot_v: Tensor
) -> Vec3:
    """The simplified Disney BRDF of Chung, Choi and Baek's supplement. `roughness` is their σ."""
    cos_l, cos_v = n_dot_l.clamp(min=0.0), n_dot_v.clamp(min=MIN_COSINE)
    cos_d = (0.5 + 0.5 * l_dot_v).clamp(min=1e-8, max=1.0).sqrt()
    cos_h = ((cos_l + cos_v) / (2.0 * cos_d)).clamp(max=1.0)
    sharpness = 1.0 / (roughness**2).clamp(min=1e-8)
    distribution = sharpness * (1.0 / math.pi) * (2.0 * sharpness * (cos_h - 1.0)).exp()
    k = (1.0 + roughness) ** 2 * 0.125
    # The cosines above the line in G cancel those below it in the BRDF.
    lobe = distribution * cos_l / (4.0 * ((1.0 - k) * cos_l + k) * ((1.0 - k) * cos_v + k))
    dielectric = 1.0 - metallic
    diffuse = dielectric * cos_l * (1.0 / math.pi)
    edge = (1.0 - cos_d) ** 5

    def channel(base: Tensor) -> Tensor:
        f0 = 0.04 * dielectric + metallic * base
        return diffuse * base + lobe * (f0 + (1.0 - f0) * edge)

    return channel(color[0]), channel(color[1]), channel(color[2])


def split_principled(color: Tensor, finish: Planes, cosines: Planes) -> tuple[Tensor, Tensor]:
    """`principled` as a factor on a grey `color` near the given one, and the coat's highlight, which is added.

    `finish` is roughness, metallic and the coat's strength; without its coat a non-metal is Lambertian.
    """
    roughness, metallic, specular = finish
    color = color.clamp(0.01, 1.0)
    coat, full = (principled([grey] * 3, roughness, metallic, *cosines)[0] for grey in (0 * color, color))
    kept = (1 - specular) * (1 - metallic) * coat_albedo(roughness**2, cosines[1].clamp(min=MIN_COSINE))
    return (full - coat) / color + kept * cosines[0].clamp(min=0.0) * (1.0 / math.pi), specular * coat


def dielectric_fresnel(cosine: Tensor) -> Tensor:
    """The exact share of unpolarised light that the dielectric reflects."""
    g = (cosine**2 + (IOR**2 - 1.0)).sqrt()
    above, below = g + cosine, g - cosine
    return 0.5 * (below / above) ** 2 * (1.0 + ((cosine * above - 1.0) / (cosine * below + 1.0)) ** 2)


BRDFS: dict[BrdfName, Brdf] = {"principled": principled, "paper": paper}
