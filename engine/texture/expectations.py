"""What to expect of a texel, from how its neighbours came out: relief where they have it, colour where they vary.

Photos from one side cannot tell a tilt from a darker colour. With nothing to hold the colour, it takes the shading.
"""

import cv2
import numpy as np

from ..jit.threads import in_threads
from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .texels import Texels


def expect_like_neighbours(texels: Texels, blocks: Blocks) -> None:
    """Sets the firmness of the tilts, and holds each albedo that is still free. `blocks` have been solved once."""

    def blurred(values: np.ndarray) -> np.ndarray:
        return cv2.GaussianBlur(texels.image(values[:, None]), (0, 0), TEXTURE.neighbourhood).take(texels.index)

    def mean_and_spread(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = blurred(values) / covered
        return mean, np.square(values - mean)

    covered, found = blurred(np.ones(len(blocks), np.float32)), blocks[b.NORMAL] - blocks[b.SMOOTH]
    (usual, apart), *axes = in_threads(mean_and_spread, [blocks[b.ALBEDO], *found.T])
    colors, tilts = (x / covered for x in in_threads(blurred, [apart, sum(spread for _, spread in axes) / 2]))

    variance = TEXTURE.true_pattern * colors + (TEXTURE.faintest_pattern * (usual + 0.01)) ** 2
    free = blocks[b.HOLD] == 0
    blocks[b.USUAL] = np.where(free, usual, blocks[b.USUAL])
    blocks[b.HOLD] = np.where(free, 1 / variance, blocks[b.HOLD])
    least, most = np.square(TEXTURE.expected_tilts)
    blocks[b.FIRMNESS] = 1 / (least + TEXTURE.true_relief * tilts).clip(max=most)
