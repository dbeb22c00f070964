"""`model.brdf.split_principled` for vectors, with the slopes that the solvers need."""

import math
from typing import Any

from ...jit.kernels import inline
from ...jit.simd import floor, log2_bound, maximum, sqrt
from ...model import energy
from ...model.brdf import COAT_REFLECTANCE, MEAN_FRESNEL

coat_albedo, mean_albedo = inline(energy.coat_albedo), inline(energy.mean_albedo)
missing_energy, mean_schlick = inline(energy.missing_energy), inline(energy.mean_schlick)
multiscatter = inline(energy.multiscatter)


@inline
def lobe_weights(alpha: Any, metallic: Any, specular: Any, color: Any, cos_l: Any, cos_v: Any) -> tuple[Any, Any, Any]:
    """What hardly changes with the normal in f · cos θ = colour · (matte · cos θ + metal · lobe) + coat · lobe."""
    alpha2, cos_l, cos_v = alpha * alpha, maximum(cos_l, 0.05), maximum(cos_v, 0.05)
    masking = cos_l * sqrt(alpha2 + (1.0 - alpha2) * cos_v * cos_v) + cos_v * sqrt(
        alpha2 + (1.0 - alpha2) * cos_l * cos_l
    )
    shadowing = cos_l * (0.5 / math.pi) / masking
    missing, mean = missing_energy(alpha, cos_v, energy.MISSING), mean_albedo(alpha, energy.MEAN)
    matte = (1.0 - metallic) * (1.0 - specular * coat_albedo(alpha, cos_v, energy.COAT)) * (1 / math.pi)
    metal = metallic * shadowing * multiscatter(missing, mean, mean_schlick(color))
    coat = (1.0 - metallic) * specular * shadowing * COAT_REFLECTANCE * multiscatter(missing, mean, MEAN_FRESNEL)
    return matte, metal, coat


@inline
def lobe(alpha2: Any, cos_h: Any) -> tuple[Any, Any]:
    """π times GGX's distribution, and its slope by `cos_h`."""
    inverse = 1.0 / (alpha2 + (1.0 - alpha2) * maximum(1.0 - cos_h * cos_h, 0.0))
    value = alpha2 * inverse * inverse
    return value, 4.0 * value * inverse * (1.0 - alpha2) * cos_h


@inline
def log2(value: Any) -> Any:
    """To 0.0003. A float's bits give the exponent and the mantissa, and a polynomial the rest."""
    straight = log2_bound(value) - 0.087
    part = straight - floor(straight)
    return straight + part * (1.0 - part) * (0.43807 + part * (0.08031 * part - 0.23669))
