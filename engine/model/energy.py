"""The GGX albedos that Cycles looks up in tables, as rational fits that are cheap enough for every pixel.

`alpha` is roughness² and `cosine` that of the view, above 0. Only arithmetic is used, so tensors, traced values and
numba's floats all work. `python tests/engine/model/test_energy.py` derives the coefficients.
"""

from __future__ import annotations

from typing import TypeVar

from torch import Tensor

Value = TypeVar("Value", Tensor, float)

MISSING = (12.135, -8.464, -9.0152, 44.276, -6.9386, 12.129, 1.769, 4.4553e-33)
MEAN = (1.2113, -0.52146, 1.2954, 1.8425)
COAT = (0.96346, 2.472, -1.7073, -1.1641, 1.2644, 14.212, 37.216, 2.4349, 10.559, 61.669)


def missing_energy(alpha: Value, cosine: Value, c: tuple[float, ...] = MISSING) -> Value:
    """(1 - E) / E, where E is the albedo of a white GGX lobe that scatters once."""
    above = c[0] + c[1] * alpha + cosine * (c[2] + c[3] * alpha + c[4] * cosine)
    below = cosine * (cosine + c[5] * alpha) + alpha * alpha * (c[6] + c[7] * cosine) + 1e-9
    return alpha * alpha * cosine * above / below


def mean_albedo(alpha: Value, c: tuple[float, ...] = MEAN) -> Value:
    """E averaged over the hemisphere."""
    return (1.0 + alpha * (c[0] + c[1] * alpha)) / (1.0 + alpha * (c[2] + c[3] * alpha))


def coat_albedo(alpha: Value, cosine: Value, c: tuple[float, ...] = COAT) -> Value:
    """The share of the light that a dielectric's specular layer keeps from the diffuse one."""
    above = c[0] + c[1] * alpha + cosine * (c[2] + c[3] * alpha + c[4] * cosine)
    below = 1.0 + alpha * (c[5] + c[6] * alpha) + cosine * (c[7] + c[8] * cosine + c[9] * alpha * alpha)
    return above / below
