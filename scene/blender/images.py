"""Blender's images as numpy arrays, with rows from the bottom."""

from collections.abc import Sequence

import bpy
import numpy as np
from bpy.types import Image

from ...engine.formats.srgb import linear_to_srgb, srgb_to_linear


def read_pixels(image: Image) -> np.ndarray:
    """[H, W, 4] as stored: linear in a float image, else encoded."""
    pixels = np.empty((image.size[1], image.size[0], image.channels), np.float32)
    image.pixels.foreach_get(pixels.ravel())
    return pixels


def linear_pixels(image: Image) -> np.ndarray:
    """[H, W, 4] as a shader reads them."""
    pixels = read_pixels(image)
    if not (image.is_float or image.colorspace_settings.is_data):
        pixels[..., :3] = srgb_to_linear(pixels[..., :3])
    return pixels


def linear_colors(image: Image) -> np.ndarray:
    """[H · W, 3]"""
    return linear_pixels(image)[..., :3].reshape(-1, 3)


def new_image(pixels: np.ndarray, is_data: bool, linear: bool = False, name: str = "Texture") -> Image:
    """Eight bits a channel, from [H, W, 4]."""
    height, width, _ = pixels.shape
    if linear and not is_data:
        pixels[..., :3] = linear_to_srgb(pixels[..., :3])
    image = bpy.data.images.new(name, width, height, alpha=bool(pixels[..., 3].min() < 1), is_data=is_data)
    image.pixels.foreach_set(pixels.ravel())
    return image


def packed_image(name: str, colors: np.ndarray, size: Sequence[int]) -> Image:
    """From linear `colors` [H · W, 3], and kept in the .blend file. `size` is the width and the height."""
    pixels = np.ones((size[1], size[0], 4), np.float32)
    pixels.reshape(-1, 4)[:, :3] = colors
    image = new_image(pixels, is_data=False, linear=True, name=name)
    image.pack()
    return image
