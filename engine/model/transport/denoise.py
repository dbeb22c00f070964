"""An edge-aware à-trous filter for the light that arrives at each pixel."""

from __future__ import annotations

import numpy as np
import torch
from numba import njit, prange
from torch import Tensor

from .receivers import Receivers

PLANE_TOLERANCE = 3.0  # pixels off the tangent plane


def denoise(receivers: Receivers, sums: Tensor, tolerance: Tensor, width: Tensor) -> Tensor:
    """[3, P] the local mean of `sums` [4, P]: each pixel's summed radiance, and its number of paths.

    A pixel draws on those within about `width` [P] pixels whose normals differ from its own by under `tolerance` [P].
    """
    spots = receivers.spots
    limits = torch.stack([(PLANE_TOLERANCE * receivers.footprint) ** -2, tolerance**-2])
    guide = torch.cat([spots.point, spots.normal, limits, width[None]]).T.contiguous().numpy()
    slots = np.full(receivers.shape, -1, np.int32)
    slots.reshape(-1)[receivers.pixels.numpy()] = np.arange(len(spots))
    values = sums.T.contiguous().numpy()
    step = 1
    while (width > step - 1).any():
        values, source = np.empty_like(values), values
        _blur(slots, receivers.row.numpy(), receivers.column.numpy(), guide, step, source, values)
        step *= 2
    total = torch.from_numpy(values).T
    return total[:3] / total[3].clamp(min=1e-12)


@njit(cache=True, error_model="numpy", fastmath=True, parallel=True)
def _blur(
    slots: np.ndarray,  # [H, W] each pixel's place in the lists, or -1
    rows: np.ndarray,  # [P]
    columns: np.ndarray,  # [P]
    guide: np.ndarray,  # [P, 9] point, normal, the two tolerances' inverse squares, width
    step: int,
    source: np.ndarray,  # [P, 4]
    target: np.ndarray,  # [P, 4] out
) -> None:
    for here in prange(len(guide)):
        red, green, blue, paths = source[here, 0], source[here, 1], source[here, 2], source[here, 3]
        # The last pass fades in, so that the width is continuous.
        side = 0.5 * min((guide[here, 8] + 1.0 - step) / step, 1.0)
        for tap in range(9 if side > 0 else 0):
            down, right = tap // 3 - 1, tap % 3 - 1
            row, column = rows[here] + step * down, columns[here] + step * right
            if tap == 4 or not (0 <= row < slots.shape[0] and 0 <= column < slots.shape[1]):
                continue
            there = slots[row, column]
            if there < 0:
                continue
            height, turn = np.float32(0.0), np.float32(0.0)
            for axis in range(3):
                height += (guide[there, axis] - guide[here, axis]) * guide[here, 3 + axis]
                turn += (guide[there, 3 + axis] - guide[here, 3 + axis]) ** 2
            likeness = max(1.0 - height * height * guide[here, 6] - turn * guide[here, 7], 0.0)
            weight = likeness * likeness * (side * side if down and right else side)
            red += weight * source[there, 0]
            green += weight * source[there, 1]
            blue += weight * source[there, 2]
            paths += weight * source[there, 3]
        target[here, 0], target[here, 1], target[here, 2], target[here, 3] = red, green, blue, paths
