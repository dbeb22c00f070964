"""A picture's samples, whichever format they came from."""

from dataclasses import dataclass

import cv2
import numpy as np

from ..color import spaces


@dataclass(eq=False)
class Pixels:
    """A decoded file, before any interpretation."""

    values: np.ndarray  # [H, W, 1 or 3] uint8, uint16 or float
    alpha: np.ndarray | None = None  # [H, W], of the same type
    space: spaces.ColorSpace = spaces.SRGB

    def linear(self) -> np.ndarray:
        """[H, W, 3] float32 in 0..1, not multiplied by alpha."""
        return self.space.linear(self.rgb())

    def rgb(self) -> np.ndarray:
        if self.values.shape[2] == 1:
            return np.repeat(self.values, 3, axis=2)
        return np.ascontiguousarray(self.values)

    def coverage(self) -> np.ndarray | None:
        """[H, W] float32. None if opaque throughout, as editors often save plain photos."""
        if self.alpha is None:
            return None
        alpha = unit_range(self.alpha)
        return alpha if alpha.min() < 0.99 else None


def unit_range(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind == "u":
        return np.divide(values, np.iinfo(values.dtype).max, dtype=np.float32)
    return np.clip(np.nan_to_num(values.astype(np.float32)), 0, 1)


def to_half(picture: np.ndarray) -> np.ndarray:
    """`astype(float16)` of [H, W, ...], which OpenCV 4 does ten times as fast as numpy."""
    if picture.dtype == np.float32 and picture.size and hasattr(cv2, "convertFp16"):
        return cv2.convertFp16(picture).view(np.float16).reshape(picture.shape)
    return picture.astype(np.float16)


def to_single(picture: np.ndarray) -> np.ndarray:
    """Likewise `astype(float32)`."""
    if picture.dtype == np.float16 and picture.size and hasattr(cv2, "convertFp16"):
        return cv2.convertFp16(picture.view(np.int16)).reshape(picture.shape)
    return picture.astype(np.float32)


def resize(picture: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    if picture.shape[1::-1] == size:
        return picture
    shrinking = size[0] <= picture.shape[1] and size[1] <= picture.shape[0]
    return cv2.resize(picture, size, interpolation=cv2.INTER_AREA if shrinking else cv2.INTER_LINEAR)


def scaled(size: tuple[int, int], scale: float) -> tuple[int, int]:
    """Never larger than `size`."""
    width, height = (max(1, int(side * min(scale, 1.0) + 1e-6)) for side in size)
    return width, height


def within(size: tuple[int, int], longest_side: int) -> tuple[int, int]:
    return scaled(size, longest_side / max(size))


def split_alpha(values: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    """Colour and alpha from any number of channels."""
    values = np.atleast_3d(values)
    alpha = values[..., -1] if values.shape[2] in (2, 4) else None
    return values[..., : 3 if values.shape[2] >= 3 else 1], alpha


def straight(premultiplied: np.ndarray, alpha: np.ndarray | None) -> np.ndarray:
    if alpha is None:
        return premultiplied
    values = premultiplied / np.maximum(unit_range(alpha), 1e-6)[..., None]
    return values if premultiplied.dtype.kind == "f" else np.minimum(values + 0.5, 65535).astype(np.uint16)
