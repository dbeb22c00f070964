"""Blender's images as numpy arrays, with rows from the bottom.

Blender hands out pixels only as floats, all at once: 1 GB for 8192 × 8192. So they are kept as bytes in between.
"""

from collections.abc import Callable

import bpy
import numpy as np
from bpy.types import Image

from ...engine.formats.srgb import linear_to_srgb, srgb_to_linear

_BAND = 2**20  # texels that are worked on at a time
_STEPS = 65_535  # of linear light, in the table that encodes it
_BYTES = np.arange(256, dtype=np.float32) / 255
_LINEAR = srgb_to_linear(_BYTES).astype(np.float32)
_ENCODED = np.rint(255 * linear_to_srgb(np.arange(_STEPS + 1) / _STEPS)).astype(np.uint8)


def read_pixels(image: Image) -> np.ndarray:
    """[H, W, 4] as stored: linear in a float image, else encoded."""
    pixels = np.empty((image.size[1], image.size[0], image.channels), np.float32)
    image.pixels.foreach_get(pixels.ravel())
    return pixels


def read_bytes(image: Image) -> np.ndarray:
    """[H, W, 4] uint8: sRGB, unless the image holds data."""
    pixels = read_pixels(image)
    if image.is_float:
        pixels.clip(0, 1, out=pixels)
        if not image.colorspace_settings.is_data:
            pixels[..., :3] = linear_to_srgb(pixels[..., :3])
    return as_bytes(pixels)


def as_bytes(pixels: np.ndarray) -> np.ndarray:
    """Spoils the floats, to spare a copy of them."""
    pixels *= 255
    return np.rint(pixels, out=pixels).astype(np.uint8)


def thumbnail(image: Image, side: int) -> np.ndarray:
    """As `read_bytes`, and at most `side` pixels each way. It lacks paint that is not saved yet, if it was shrunk."""
    small = image.copy()  # Only the copy is decoded, and freed again.
    try:
        if max(small.size) <= side:
            return read_bytes(image)
        small.scale(min(small.size[0], side), min(small.size[1], side))
        return read_bytes(small)
    finally:
        bpy.data.images.remove(small)


def decoded(texels: np.ndarray, is_data: bool) -> np.ndarray:
    """[..., 3] as a shader reads the bytes [..., 4]."""
    return (_BYTES if is_data else _LINEAR)[texels[..., :3]]


def remap(
    pixels: np.ndarray, change: Callable[[np.ndarray], np.ndarray], is_data: bool, mask: np.ndarray | None = None
) -> None:
    """Change the bytes [H, W, 4] in place, within `mask` [H, W]. `change` takes and gives linear texels [P, 3]."""
    words = as_words(pixels).ravel()
    for start in range(0, len(words), _BAND):
        band = words[start : start + _BAND]
        chosen = slice(None) if mask is None else mask.ravel()[start : start + _BAND]
        texels = band[chosen].view(np.uint8).reshape(-1, 4)
        values = change(decoded(texels, is_data)).clip(0, 1)
        texels[:, :3] = np.rint(255 * values) if is_data else _ENCODED[(values * _STEPS + 0.5).astype(np.uint16)]
        band[chosen] = as_words(texels)


def as_words(pixels: np.ndarray) -> np.ndarray:
    """A view [...] of the bytes [..., 4] with one number a texel, which is several times faster to index."""
    return pixels.view(np.uint32)[..., 0]


def resized(pixels: np.ndarray, width: int, height: int) -> np.ndarray:
    """By the nearest texel; the same array if it has that size."""
    for axis, size in enumerate((height, width)):
        if pixels.shape[axis] != size:
            pixels = pixels.take((2 * np.arange(size) + 1) * pixels.shape[axis] // (2 * size), axis)
    return pixels


def byte_image(pixels: np.ndarray, is_data: bool, name: str = "Texture") -> Image:
    """From bytes [H, W, 4]."""
    height, width, _ = pixels.shape
    image = bpy.data.images.new(name, width, height, alpha=bool(pixels[..., 3].min() < 255), is_data=is_data)
    image.pixels.foreach_set(np.divide(pixels, 255, dtype=np.float32).ravel())
    return image
