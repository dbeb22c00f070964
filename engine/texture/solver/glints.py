"""How strong and how white a texel's glints are: what it shows in the few photos where it outshines its colour."""

from typing import NamedTuple

import numpy as np

from ...jit.kernels import serial_kernel
from ...jit.simd import LANES, splat, where
from ...jit.threads import for_slices
from . import blocks as b
from . import relief as r
from .blocks import Blocks, get, put
from .options import GLINTS, SolverOptions
from .relief import GreyPhotos, new_sights, solve_block


class Glints(NamedTuple):
    """At T texels."""

    strength: np.ndarray  # [T] the albedo that they amount to over all photos
    colored: np.ndarray  # [T] the part of it that the darkest channel lacks
    albedo: np.ndarray  # [T] in the other photos
    support: np.ndarray  # [T] about the number of photos that face the texel


def measure_glints(photos: GreyPhotos, darkest: np.ndarray, blocks: Blocks) -> Glints:
    """`darkest` are the photos' pixels in their darkest channel. `blocks` are left solved as a matte non-metal."""
    found, others = np.zeros((len(blocks.data), 2, LANES), np.float32), photos._replace(pixels=darkest)
    blocks[b.ROUGHNESS], blocks[b.METALLIC], blocks[b.SPECULAR], blocks[b.HOLD] = 1, 0, 1, 0

    def work(*rows: np.ndarray) -> None:
        _measure(photos, others, GLINTS, *rows, new_sights(photos), new_sights(photos))

    for_slices(work, blocks.data, found, size=256)
    return Glints(found[:, 0].ravel(), found[:, 1].ravel(), blocks[b.ALBEDO], blocks[b.SUPPORT])


@serial_kernel
def _measure(photos: GreyPhotos, darkest: GreyPhotos, options: SolverOptions, *rows: np.ndarray) -> None:
    data, found, greys, darks = rows
    for block in range(len(data)):
        solve_block(darkest, options, data, block, darks)
        light = grey = dark = splat(0.0)
        for sight in range(solve_block(photos, options, data, block, greys)):
            weight, value = get(greys, sight, r.WEIGHT), get(greys, sight, r.VALUE)
            light += weight * get(greys, sight, r.MATTE)
            weight = where(value > options.glint * get(greys, sight, r.MODEL), weight, 0.0)
            grey += weight * (value - get(greys, sight, r.MODEL))
            dark += weight * (get(darks, sight, r.VALUE) - get(darks, sight, r.MODEL))
        put(found, block, 0, grey / (light + 1e-6))
        put(found, block, 1, (grey - dark) / (light + 1e-6))
