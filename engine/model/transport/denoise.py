"""An edge-aware à-trous filter for the light that arrives at each pixel."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...jit.kernels import inline, serial_kernel
from .options import TRANSPORT
from .receivers import Receivers

_NORMAL, _PLANE_LIMIT, _TURN_LIMIT, _WIDTH = 3, 6, 7, 8  # columns of the guide, after the point


class _Pixels(NamedTuple):
    slots: np.ndarray  # the flattened picture: each pixel's index in the lists, or -1
    places: np.ndarray  # [P] in that picture
    guide: np.ndarray  # [P, 9] point, normal, the two tolerances' inverse squares, width


def denoise(receivers: Receivers, sums: Tensor, tolerance: Tensor, width: Tensor) -> Tensor:
    """[3, P] the local mean of `sums` [4, P]: each pixel's summed radiance, and its number of paths.

    A pixel draws on those within about `width` [P] pixels whose normals differ from its own by under `tolerance` [P].
    """
    points = receivers.points
    limits = torch.stack([(TRANSPORT.plane_tolerance * receivers.footprint) ** -2, tolerance**-2])
    guide = np.ascontiguousarray(torch.cat([points.position, points.normal, limits, width[None]]).numpy().T)
    values = np.ascontiguousarray(sums.numpy().T)
    spare = np.empty_like(values)

    # A border as wide as the longest step spares the kernel all bounds checks.
    steps = [1 << power for power in range(int(np.log2(float(width.max()) + 1.0) + 0.999))]
    border = max(steps, default=1)
    stride = receivers.shape[1] + border
    places = ((receivers.row + border) * stride + receivers.column).numpy()
    slots = np.full((receivers.shape[0] + 2 * border) * stride, -1, np.int32)
    slots[places] = np.arange(len(points))
    for step in steps:
        _blur(_Pixels(slots, places, guide), step, step, values, spare)
        _blur(_Pixels(slots, places, guide), step, step * stride, spare, values)
    total = torch.from_numpy(np.ascontiguousarray(values.T))
    return total[:3] / total[3].clamp(min=1e-12)


@serial_kernel
def _blur(pixels: _Pixels, step: int, jump: int, source: np.ndarray, target: np.ndarray) -> None:
    """From `source` to `target` [P, 4]. `step` is in pixels; `jump` is the same step in `slots`, across or down."""
    slots, places, guide = pixels
    half, slope = np.float32(0.5), np.float32(0.5 / step)
    for pixel in range(len(places)):
        here = np.uint64(pixel)  # unsigned indices skip numba's test for negative ones
        red, green, blue, paths = source[here, 0], source[here, 1], source[here, 2], source[here, 3]
        # The last pass fades in, so that the width is continuous.
        side = min(guide[here, _WIDTH] * slope + (slope - half), half)
        if side > 0:
            for place in (places[here] - jump, places[here] + jump):
                slot = slots[np.uint64(place)]
                if slot >= 0:
                    there = np.uint64(slot)
                    weight = side * _likeness(guide, here, there)
                    red += weight * source[there, 0]
                    green += weight * source[there, 1]
                    blue += weight * source[there, 2]
                    paths += weight * source[there, 3]
        target[here, 0], target[here, 1], target[here, 2], target[here, 3] = red, green, blue, paths


@inline
def _likeness(guide: np.ndarray, here: Any, there: Any) -> Any:
    height, turn = np.float32(0.0), np.float32(0.0)
    for axis in range(3):
        height += (guide[there, axis] - guide[here, axis]) * guide[here, _NORMAL + axis]
        difference = guide[there, _NORMAL + axis] - guide[here, _NORMAL + axis]
        turn += difference * difference
    likeness = np.float32(1.0) - height * height * guide[here, _PLANE_LIMIT] - turn * guide[here, _TURN_LIMIT]
    likeness = max(likeness, np.float32(0.0))
    return likeness * likeness
