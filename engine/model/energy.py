"""The GGX albedos that Cycles looks up in tables, as rational fits that are cheap enough for every pixel.

`alpha` is roughness² and `cosine` that of the view, above 0. Only arithmetic is used, so they can be traced
like the BRDFs. `python tests/engine/model/test_energy.py` derives the coefficients.
"""

from torch import Tensor

MISSING = (-0.13102, 0.23609, 0.25523, 3.6959, 1.4792, -0.36976)
MEAN = (1.2113, -0.52146, 1.2954, 1.8425)
COAT = (0.96346, 2.472, -1.7073, -1.1641, 1.2644, 14.212, 37.216, 2.4349, 10.559, 61.669)


def missing_energy(alpha: Tensor, cosine: Tensor, c: tuple[float, ...] = MISSING) -> Tensor:
    """(1 - E) / E, where E is the albedo of a white GGX lobe that scatters once."""
    grazing = alpha / (alpha + 0.5 * cosine + 1e-9)
    product = alpha * cosine
    near_edge = c[2] + c[3] * product * product + grazing * (c[4] * cosine + c[5] * grazing * grazing)
    return c[0] * product * cosine + c[1] * alpha * alpha + grazing * grazing * near_edge


def mean_albedo(alpha: Tensor, c: tuple[float, ...] = MEAN) -> Tensor:
    """E averaged over the hemisphere."""
    return (1.0 + alpha * (c[0] + c[1] * alpha)) / (1.0 + alpha * (c[2] + c[3] * alpha))


def coat_albedo(alpha: Tensor, cosine: Tensor, c: tuple[float, ...] = COAT) -> Tensor:
    """The share of the light that a dielectric's specular layer keeps from the diffuse one."""
    above = c[0] + c[1] * alpha + cosine * (c[2] + c[3] * alpha + c[4] * cosine)
    below = 1.0 + alpha * (c[5] + c[6] * alpha) + cosine * (c[7] + c[8] * cosine + c[9] * alpha * alpha)
    return above / below


def multiscatter(missing: Tensor, mean: Tensor, mean_fresnel: Tensor | float) -> Tensor:
    """How much brighter later bounces between microfacets make a lobe (Kulla and Conty 2017)."""
    return 1.0 + missing * mean * mean_fresnel / (1.0 - (1.0 - mean) * mean_fresnel)


def mean_schlick(f0: Tensor) -> Tensor:
    """Schlick's Fresnel term averaged over the hemisphere."""
    return f0 * (20 / 21) + 1 / 21
