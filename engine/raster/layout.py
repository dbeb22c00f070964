"""The data that the CPU kernels hand to each other.

The image is cut into bins, which threads take one at a time, and each bin into blocks of 4×4 pixels, one vector each.
An entry is one surfel in one bin, and its rank is its place there in depth order. A pair is one entry in one block.
"""

from typing import NamedTuple

import numpy as np

from ..jit.simd import LANES
from .rules import MAX_FEATURES

BLOCK = 4  # pixels along a side
BIN_BLOCKS = 8  # blocks along a side
BIN = BLOCK * BIN_BLOCKS
BLOCKS = BIN_BLOCKS * BIN_BLOCKS

LOW_HALF = 0xFFFFFFFF  # of an int64
GROUP = 12  # channels are blended this many at a time, and padded to a multiple of it

# A surfel's record: one group for its shape, then its channels. The point (u, v) of its plane, in σ, lands on the pixel
#     (X, Y) + (XU·u + XV·v, YU·u + YV·v) / (1 + ZU·u + ZV·v),
# and its low-pass blob lies at (X + BLOB_X, Y + BLOB_Y). Working from (X, Y) avoids cancellation in float32.
X, Y, XU, XV, YU, YV, ZU, ZV, AREA, BLOB_X, BLOB_Y, OPACITY, CHANNELS = range(GROUP + 1)
ALPHA, DEPTH, PLANE, NORMAL, FEATURES = 0, 1, 2, 3, 6  # among the channels; ALPHA blends the number one
MAX_CHANNELS = FEATURES + MAX_FEATURES

# An entry. The low byte of REACH has a bit for each column of blocks that it may touch, the next for each row.
DEPTH_BITS, SURFEL, GRADIENT_ROW, REACH, ENTRY = range(5)

# What the forward pass keeps of a block's pixels, a vector each. The last two need `extras`.
TRANSMITTANCE, MEDIAN_RANK, DEPTH_SUM, STATE = range(0, 4 * LANES, LANES)


class Bins(NamedTuple):
    """The E entries of N surfels in B bins.

    Each entry has a row of gradient sums to itself, so threads share nothing and results do not depend on their number.
    A surfel's first entry has the row of the surfel's index; its others have the spare rows from N on.
    """

    starts: np.ndarray  # [B + 1] int64, each bin's first entry
    queue: np.ndarray  # [B] int64, the bins, fullest first
    entries: np.ndarray  # [E, ENTRY] int32
    order: np.ndarray  # [E] int64, GRADIENT_ROW << 32 | SURFEL of each bin's entries by rank; the forward pass sorts
    owners: np.ndarray  # [spare rows] int32, the surfel of each, ascending


class Pairs(NamedTuple):
    """What showed, for the backward pass. Bins are in the queue's order, without the empty ones."""

    shown: np.ndarray  # int64, rank << 16 | a bit for each pixel in which the entry showed
    starts: np.ndarray  # [bins, BLOCKS + 1] int64, each block's first element of `shown`
    states: np.ndarray  # [bins, BLOCKS, STATE] float32
