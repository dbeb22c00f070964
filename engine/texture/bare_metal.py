"""Away from its highlight a metal shows only colour · roughness⁴, so a fingerprint looks like a stain.

A metal's colour hardly varies, while its roughness does. Only another hue, or a strong change, is colour.
"""

import numpy as np

from .options import TEXTURE
from .texels import drawn_by_weight


def stains_to_roughness(color: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From one metal's `color` [N, parts², 3] and `weight` [N]: its evener colour, and factors [N] on its roughness."""
    if not weight.any():
        return color, np.ones(len(color))
    logs = np.log(color.astype(np.float32).clip(0) + TEXTURE.dark_channel)
    usual = np.median(logs[drawn_by_weight(weight), 0], 0)
    logs -= usual
    brighter = logs.mean(2, keepdims=True)
    change = brighter**2 + TEXTURE.hue_over_brightness**2 * np.square(logs - brighter).sum(2, keepdims=True)
    least, unsure = TEXTURE.metal_stain
    limit = (least + unsure / np.sqrt(weight.clip(1e-4)))[:, None, None] ** 2
    kept = change**2 / (change**2 + limit**2)
    moved = (brighter * (1 - kept)).mean((1, 2)) * weight / (weight + TEXTURE.sure_color)
    return np.exp(usual + logs * kept) - TEXTURE.dark_channel, np.exp(moved / 4)
