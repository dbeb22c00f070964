"""OpenEXR pictures."""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import OpenEXR

from ...formats.errors import Limits
from ..color.spaces import ColorSpace, from_gamma


def open_exr(path: Path) -> tuple[tuple[int, int], bool]:
    """The size, and whether there is alpha."""
    with OpenEXR.File(str(path), header_only=True) as file:
        header = _first_part(file).header
        stored, (width, height) = (_size(header[window]) for window in ("dataWindow", "displayWindow"))
        Limits.PHOTO_MEGAPIXELS.check(path, math.prod(stored) / 1e6)
        return (width, height), len(_colour_channels(channel.name for channel in header["channels"])) == 4


def decode_exr(path: Path) -> tuple[np.ndarray, np.ndarray | None, ColorSpace]:
    """Premultiplied colour [H, W, 3] and alpha [H, W], float32."""
    with OpenEXR.File(str(path), separate_channels=True) as file:
        part = _first_part(file)
        values = np.dstack([part.channels[name].pixels for name in _colour_channels(part.channels)]).astype(np.float32)
        (low, high), (data_low, data_high) = part.header["displayWindow"], part.header["dataWindow"]
        primaries = part.header.get("chromaticities")
    # Renderers may store only the part of the frame that is not empty, or a margin around the frame.
    before, after = data_low - low, high - data_high
    if before.any() or after.any():
        (left, top), (right, bottom) = np.maximum(-before, 0), np.maximum(values.shape[1::-1] + np.minimum(after, 0), 0)
        inside, (x, y) = values[top:bottom, left:right], np.maximum(before, 0)
        values = np.zeros((*_size((low, high))[::-1], values.shape[2]), np.float32)
        values[y : y + inside.shape[0], x : x + inside.shape[1]] = inside
    space = from_gamma(1.0, tuple(primaries)) if primaries else from_gamma(1.0)
    return values[..., :3], values[..., 3] if values.shape[2] == 4 else None, space


def _size(window: tuple[np.ndarray, np.ndarray]) -> list[int]:
    return [int(high) - int(low) + 1 for low, high in zip(*window, strict=True)]


def _first_part(file: OpenEXR.File) -> OpenEXR.Part:
    if not file.parts:
        raise ValueError("damaged or cut short")
    return file.parts[0]


def _colour_channels(channels: Iterable[str]) -> list[str]:
    names = set(channels)
    layers = sorted(name[:-1] for name in names if name == "R" or name.endswith(".R"))
    if not layers and "Y" not in names:
        raise ValueError("it has no colour channels")
    layer = min(layers, key=lambda layer: (layer != "", "Combined" not in layer), default="")
    colour = [layer + channel for channel in ("RGB" if layers else "YYY")]
    return [*colour, layer + "A"] if layer + "A" in names else colour
