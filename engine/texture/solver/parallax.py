"""How well the photos agree on each texel at several heights, with its albedo and tilt solved anew at each."""

from typing import Any

import numpy as np

from ...jit.kernels import inline, serial_kernel
from ...jit.sampling import sample
from ...jit.simd import LANES, maximum
from ...jit.threads import for_slices
from . import blocks as b
from . import guides as g
from . import relief as r
from .blocks import Blocks, get, get_vector, put
from .guides import Guides, dot
from .options import PARALLAX, SolverOptions
from .relief import GreyPhotos

# The rows of the line along which a photo shows a texel's heights, in that photo's own pixels.
_COLUMN, _ROW, _RIGHT, _DOWN, _GAIN, _LINE_ROWS = 0, 1, 2, 3, 4, 5


def sweep_heights(photos: GreyPhotos, blocks: Blocks, heights: np.ndarray) -> np.ndarray:
    """[T, H] costs at the rising `heights` [H] above the mesh. The same photos judge them all: those that see it."""
    costs, heights = np.zeros((len(blocks.data), len(heights), LANES), np.float32), heights.astype(np.float32)

    def work(*rows: np.ndarray) -> None:
        lines = np.zeros((len(photos.layout), _LINE_ROWS, LANES), np.float32)
        _sweep(photos, PARALLAX, heights, *rows, r.new_sights(photos), lines)

    for_slices(work, blocks.data, costs, size=256)
    return costs.swapaxes(1, 2).reshape(-1, len(heights))


@serial_kernel
def _sweep(photos: GreyPhotos, options: SolverOptions, heights: np.ndarray, *rows: np.ndarray) -> None:
    data, costs, sights, lines = rows
    for block in range(len(data)):
        point, normal = get_vector(data, block, b.POINT), get_vector(data, block, b.SMOOTH)
        count = r.look(photos, options, data, block, r.frame_around(normal), sights)
        way, reach = _towards_lenses(photos.guides, point, normal, sights, count), heights[-1]
        top = point[0] + reach * way[0], point[1] + reach * way[1], point[2] + reach * way[2]
        for sight in range(count):
            photo, place = int(sights[sight, r.PHOTO, 0]), (get(sights, sight, r.COLUMN), get(sights, sight, r.ROW))
            column, row, gain = r.reading_at(photos, photo, place, get(data, block, b.METALLIC))
            above, zoom = g.project(photos.guides, photo, top), photos.zooms[photo]
            put(lines, sight, _COLUMN, column)
            put(lines, sight, _ROW, row)
            put(lines, sight, _RIGHT, (above[0] - place[0]) * (zoom[0] / reach))
            put(lines, sight, _DOWN, (above[1] - place[1]) * (zoom[2] / reach))
            put(lines, sight, _GAIN, gain)
        for step in range(len(heights)):
            for sight in range(count):
                column = get(lines, sight, _COLUMN) + heights[step] * get(lines, sight, _RIGHT)
                row = get(lines, sight, _ROW) + heights[step] * get(lines, sight, _DOWN)
                value, right, down = sample(photos.pixels, photos.layout, int(sights[sight, r.PHOTO, 0]), column, row)
                gain, share = get(lines, sight, _GAIN), get(sights, sight, r.ERROR_SHARE)
                slope = (right * right + down * down) * gain * gain
                put(sights, sight, r.VALUE, value * gain)
                put(sights, sight, r.VARIANCE, r.variance_of(options, value * gain, share, slope))
            r.fit(options, data, block, sights, count)
            put(costs, block, step, get(data, block, b.COST))


@inline
def _towards_lenses(guides: Guides, point: Any, normal: Any, sights: np.ndarray, count: int) -> tuple[Any, Any, Any]:
    """A way that rises by 1, and on which the texel stays in place in the mean of its photos.

    Photos agree least on an edge. Along the normal, a texel could slip off one in all of them at once.
    """
    x, y, z = 1e-3 * normal[0], 1e-3 * normal[1], 1e-3 * normal[2]
    for sight in range(count):
        lens = g.towards(guides.lenses, int(sights[sight, r.PHOTO, 0]), point)[0]
        weight = get(sights, sight, r.WEIGHT) / maximum(dot(lens, normal), 0.1)
        x, y, z = x + weight * lens[0], y + weight * lens[1], z + weight * lens[2]
    by = 1.0 / dot((x, y, z), normal)
    return x * by, y * by, z * by
