"""Reading a picture between its pixels, for undistortion. A vector holds one row of a pixel's 4 × 4 neighbours."""

from typing import Any

import cv2
import numpy as np

from ...jit.kernels import inline, serial_kernel
from ...jit.simd import LANES, load, maximum, minimum, operation, shuffle, splat, store, vector, where

_BORDER = 3  # pixels, so that no neighbour and no spare lane lies outside
_SHARPNESS = -0.75  # of Keys' cubic, as in OpenCV
_COLUMNS = (np.arange(LANES) // 3 - 1).astype(np.float32)  # of each lane, from the pixel left of the place


def resample(picture: np.ndarray, source: np.ndarray) -> np.ndarray:
    """Float32 `picture` [H, W] or [H, W, 3] at the places `source` [h, w, 2]. Beyond its edge, that is repeated.

    Cubic, which keeps detail, but held within the neighbours' range, or highlights would get dark rings.
    """
    if picture.ndim == 2:
        return np.ascontiguousarray(resample(cv2.merge([picture] * 3), source)[..., 0])
    picture = picture.astype(np.float32, copy=False)
    bordered = cv2.copyMakeBorder(picture, _BORDER, _BORDER, _BORDER, _BORDER, cv2.BORDER_REPLICATE)
    places = np.ascontiguousarray(source, np.float32).reshape(-1, 2)
    values = np.empty(3 * len(places) + LANES, np.float32)
    _resample(bordered, places, _COLUMNS, values)
    return values[:-LANES].reshape(*source.shape[:2], 3)


@operation(vector, "v")
def _next_pixel(builder: Any, values: Any) -> Any:
    return shuffle(builder, values, values, ((lane + 3) % LANES for lane in range(LANES)))


@inline
def _cubic(offset: Any) -> Any:
    x = minimum(maximum(offset, 0.0 - offset), 2.0)
    near = ((_SHARPNESS + 2.0) * x - (_SHARPNESS + 3.0)) * x * x + 1.0
    return where(x < 1.0, near, _SHARPNESS * (x - 1.0) * (x - 2.0) * (x - 2.0))


@serial_kernel
def _resample(picture: np.ndarray, places: np.ndarray, columns: np.ndarray, values: np.ndarray) -> None:
    height, width, stride = picture.shape[0], picture.shape[1], 3 * picture.shape[1]
    for index in range(len(places)):
        x = min(max(places[index, 0] + float(_BORDER), _BORDER - 1.0), width - _BORDER - 0.01)
        y = min(max(places[index, 1] + float(_BORDER), _BORDER - 1.0), height - _BORDER - 0.01)
        start, across, down = (int(y) - 1) * stride + 3 * (int(x) - 1), splat(x - int(x)), splat(y - int(y))
        first, second = load(picture, start), load(picture, start + stride)
        third, fourth = load(picture, start + 2 * stride), load(picture, start + 3 * stride)

        up = 1.0 - down  # The same cubic, written for four rows at once.
        total = second + (third - second) * (down * down * (3.0 - 2.0 * down))
        total += (_SHARPNESS * down * up) * ((first - third) * up + (fourth - second) * down)
        total *= _cubic(load(columns, 0) - across)
        total += _next_pixel(total)
        total += _next_pixel(_next_pixel(total))

        # The 3 × 3 around the nearest pixel.
        outer = where(down < 0.5, first, fourth)
        low, high = minimum(minimum(second, third), outer), maximum(maximum(second, third), outer)
        low, high = where(across < 0.5, low, _next_pixel(low)), where(across < 0.5, high, _next_pixel(high))
        for _ in range(2):
            low, high = minimum(low, _next_pixel(low)), maximum(high, _next_pixel(high))
        store(values, 3 * index, minimum(maximum(total, low), high))  # The next pixels overwrite the spare lanes.
