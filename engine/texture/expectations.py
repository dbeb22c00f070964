"""What to expect of a texel, from how its neighbours came out: relief where they have it, colour where they vary.

Photos from one side cannot tell a tilt from a darker colour. With nothing to hold the colour, it takes the shading.
"""

import cv2
import numpy as np

from .options import TEXTURE
from .solver import blocks as b
from .solver.blocks import Blocks
from .texels import Texels


def expect_like_neighbours(texels: Texels, blocks: Blocks) -> None:
    """Sets the firmness of the tilts, and holds each albedo that is still free. `blocks` have been solved once."""

    def blurred(values: np.ndarray) -> np.ndarray:
        image = cv2.GaussianBlur(texels.image(values), (0, 0), TEXTURE.neighbourhood)
        return image.reshape(texels.size**2, -1).take(texels.index, 0)

    found = np.column_stack([blocks[b.ALBEDO], blocks[b.NORMAL] - blocks[b.SMOOTH]])
    covered = blurred(np.ones_like(found[:, :1]))
    usual = blurred(found) / covered
    apart = np.square(found - usual)
    colors, tilts = (blurred(np.column_stack([apart[:, 0], apart[:, 1:].sum(1) / 2])) / covered).T

    variance = TEXTURE.true_pattern * colors + (TEXTURE.faintest_pattern * (usual[:, 0] + 0.01)) ** 2
    free = blocks[b.HOLD] == 0
    blocks[b.USUAL] = np.where(free, usual[:, 0], blocks[b.USUAL])
    blocks[b.HOLD] = np.where(free, 1 / variance, blocks[b.HOLD])
    least, most = np.square(TEXTURE.expected_tilts)
    blocks[b.FIRMNESS] = 1 / (least + TEXTURE.true_relief * tilts).clip(max=most)
