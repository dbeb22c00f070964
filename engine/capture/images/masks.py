"""Mask files."""

import numpy as np

from .photos import Photo, decode
from .pixels import resize, unit_range


def read_mask(file: Photo, size: tuple[int, int] | None = None) -> np.ndarray:
    """[H, W] float32, the subject's share of each pixel, as the file is stored."""
    pixels = decode(file)
    size = size or file.size
    if (alpha := pixels.coverage()) is not None:  # a cut-out
        return resize(alpha, size)
    values = pixels.values[..., 0]
    for channel in range(1, pixels.values.shape[2]):
        values = np.maximum(values, pixels.values[..., channel])
    brightest = float(unit_range(values.max(keepdims=True)).item())
    if values.dtype.kind == "u" and values.max() == 1:  # labels: 0 and 1
        return resize(values.astype(np.float32), size)
    mask = unit_range(resize(np.ascontiguousarray(values), size))
    if 0.25 < brightest < 1:  # painted in a colour, as segmentation tools do
        mask /= brightest
    if file.path.suffix.lower() in (".jpg", ".jpeg"):  # compression leaves ripples near the outline
        mask = np.clip((mask - 0.1) / 0.8, 0, 1)
    return mask
