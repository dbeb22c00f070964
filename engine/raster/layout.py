"""The data that the CPU kernels hand to each other.

The image is cut into bins, which threads take one at a time, and each bin into 64 blocks of 4×4 pixels. A block is
one vector, and a set of a bin's blocks is one 64-bit integer. An entry is one surfel in one bin.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .simd import LANES

BLOCK = 4  # pixels along a side
BIN_BLOCKS = 8  # blocks along a side
BIN = BLOCK * BIN_BLOCKS
BLOCKS = BIN_BLOCKS * BIN_BLOCKS

# A surfel's record, one cache line. The point (u, v) of its plane, in σ, lands on the pixel
#     (X, Y) + (XU·u + XV·v, YU·u + YV·v) / (1 + ZU·u + ZV·v),
# and its low-pass blob lies at (X + BLOB_X, Y + BLOB_Y). Working from (X, Y) avoids cancellation in float32.
X, Y, XU, XV, YU, YV, ZU, ZV, BLOB_X, BLOB_Y, OPACITY, RECORD_DEPTH = range(12)  # then plane and normal
RECORD = 16

# Blended channels. Those from DEPTH to NORMAL are the end of the record; ALPHA blends the number one.
ALPHA, DEPTH, PLANE, NORMAL, FEATURES = 0, 1, 2, 3, 6
CHANNEL_GROUP = 4  # channels are padded to a multiple of this

# What the forward pass keeps of each pixel: a vector of each for every block.
TRANSMITTANCE, LAST_RANK, MEDIAN_RANK, DEPTH_SUM = range(4)
STATE = 4 * LANES

# An entry's gradient is this many sums over its pixels (see blend_backward), then one for each channel.
SHAPE_SUMS = 12


class Bins(NamedTuple):
    """E entries, grouped into B bins."""

    starts: np.ndarray  # [B + 1] int64, each bin's first entry
    queue: np.ndarray  # [B] int64, the bins, fullest first
    surfels: np.ndarray  # [E] int32
    blocks: np.ndarray  # [E] int64, the blocks an entry may touch; after the forward pass, those it did
    order: np.ndarray  # [E] int64, depth bits << 32 | entry; the forward pass sorts each bin's
    by_surfel: np.ndarray  # [E] uint32, the entries of surfel 0, then of surfel 1, ...
    surfel_starts: np.ndarray  # [N + 1] int64, into `by_surfel`
