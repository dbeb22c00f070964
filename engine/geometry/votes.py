"""What the photos say of points in space."""

from functools import partial

import numpy as np

from ..jit.kernels import serial_kernel
from ..jit.sampling import sample
from ..jit.simd import LANES, load, store, to_bits, where
from ..jit.threads import for_slices
from .camera import Camera
from .projection import projections_of

_FULL_DOUBT = 65_535


def votes(points: np.ndarray, cameras: list[Camera], doubts: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """For points [N, 3]: the share of the views that frame each, and those views' mean doubt at its pixel.

    `doubts` [H, W] are from 0 to 1.
    """
    sizes = np.array([(camera.width, camera.height) for camera in cameras], np.int64)
    layout = np.column_stack([np.cumsum(sizes.prod(1)) - sizes.prod(1), sizes])
    pixels = np.concatenate([(doubt.ravel() * np.float32(_FULL_DOUBT) + 0.5).astype(np.uint16) for doubt in doubts])
    padded = np.zeros((-(-len(points) // LANES) * LANES, 3), np.float32)
    padded[: len(points)] = points
    blocks = np.ascontiguousarray(padded.reshape(-1, LANES, 3).swapaxes(1, 2))
    sums = np.zeros((len(blocks), 2, LANES), np.float32)
    for_slices(partial(_vote, projections_of(cameras), pixels, layout), blocks, sums, size=1024)
    seen, total = (sums[:, row].ravel()[: len(points)] for row in range(2))
    return seen / len(cameras), total / (_FULL_DOUBT * np.maximum(seen, 1))


@serial_kernel
def _vote(
    projections: np.ndarray, pixels: np.ndarray, layout: np.ndarray, blocks: np.ndarray, sums: np.ndarray
) -> None:
    """`blocks` [B, 3, LANES] are points, and their `sums` [B, 2, LANES] gain the views and the doubts."""
    for view in range(len(layout)):
        p = projections[view]
        for block in range(len(blocks)):
            at = 3 * LANES * block
            x, y, z = load(blocks, at), load(blocks, at + LANES), load(blocks, at + 2 * LANES)
            depth = p[2, 0] * x + p[2, 1] * y + p[2, 2] * z + p[2, 3]
            column = (p[0, 0] * x + p[0, 1] * y + p[0, 2] * z + p[0, 3]) / depth
            row = (p[1, 0] * x + p[1, 1] * y + p[1, 2] * z + p[1, 3]) / depth
            framed = (depth >= 1e-6) & (column >= 0.0) & (column < layout[view, 1] - 1)
            framed = framed & (row >= 0.0) & (row < layout[view, 2] - 1)
            if to_bits(framed):
                at, doubt = 2 * LANES * block, sample(pixels, layout, view, column, row)[0]
                store(sums, at, load(sums, at) + where(framed, 1.0, 0.0))
                store(sums, at + LANES, load(sums, at + LANES) + where(framed, doubt, 0.0))
