"""Mask files."""

from __future__ import annotations

import numpy as np

from .photos import Photo, decode, unit_range


def read_mask(file: Photo) -> np.ndarray:
    """[H, W] float32, the subject's share of each pixel, as the file is stored."""
    pixels = decode(file)
    alpha = pixels.coverage()
    red, green, blue = np.moveaxis(pixels.values, 2, 0)
    values = np.maximum(np.maximum(red, green), blue)
    if alpha is not None:  # a cut-out
        return alpha
    brightest = values.max()
    if values.dtype.kind == "u" and brightest == 1:  # labels: 0 and 1
        return values.astype(np.float32)
    mask = unit_range(values)
    if 0.25 < mask.max() < 1:  # painted in a colour, as segmentation tools do
        mask /= mask.max()
    if file.path.suffix.lower() in (".jpg", ".jpeg"):  # compression leaves ripples near the outline
        mask = np.clip((mask - 0.1) / 0.8, 0, 1)
    return mask
