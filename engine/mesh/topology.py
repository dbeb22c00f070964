"""Mend a TSDF so that marching cubes gives a manifold without stray tunnels.

Voxels are only ever filled, so a thin wall or wire cannot break. A tiny handle goes with the tunnel under it.
"""

import numpy as np

from ..jit.kernels import inline, serial_kernel
from .options import MESH

# Sets of voxels in a 3 × 3 × 3 block, as bits.
_AROUND = 2**27 - 1 - 2**13
_NOT_FIRST, _NOT_LAST = (
    tuple(sum(1 << bit for bit in range(27) if bit // step % 3 != end) for step in (1, 3)) for end in (0, 2)
)


def mend_topology(tsdf: np.ndarray) -> None:
    """In place. `tsdf` [X, Y, Z] is contiguous, negative inside, and positive in its outermost voxels."""
    solid, values = tsdf < 0, tsdf.reshape(-1)
    flat, strides = solid.reshape(-1), (tsdf.shape[1] * tsdf.shape[2], tsdf.shape[2], 1)

    def disambiguate(around: np.ndarray) -> None:
        while len(around):
            filled = np.empty(8 * len(around), np.int64)
            around = filled[: _fill_ambiguous(flat, values, strides, around, filled)]
            values[around] = -MESH.least_distance

    disambiguate(_shore(solid))
    for _ in range(MESH.plugging_rounds):
        # Hole closing after Aktouf, Bertrand and Perroton: swell the solid, and peel it again without piercing it.
        layers = []
        for _ in range(MESH.tunnel_radius):
            layers.append(_shore(solid))
            flat[layers[-1]] = True
        plugs = np.empty(0, np.int64)
        for layer in reversed(layers):
            plugs = np.concatenate([plugs, layer])
            plugs = plugs[: _peel(flat, strides, plugs)]
        if not len(plugs):
            break
        values[plugs] = -0.5 / MESH.truncation  # half a voxel deep
        disambiguate(plugs)
    for plane in tsdf:
        small = np.abs(plane) < MESH.least_distance
        plane[small] = np.where(plane[small] < 0, -MESH.least_distance, MESH.least_distance)


def _shore(solid: np.ndarray) -> np.ndarray:
    """Flat indices of the empty voxels that share a side with a solid one, but for the grid's outermost."""
    shore = np.zeros_like(solid)
    inner = shore[1:-1, 1:-1, 1:-1]
    for side in (slice(None, -2), slice(2, None)):
        inner |= solid[side, 1:-1, 1:-1]
        inner |= solid[1:-1, side, 1:-1]
        inner |= solid[1:-1, 1:-1, side]
    return np.flatnonzero(np.greater(shore, solid, out=shore))


def _is_ambiguous(cube: int) -> bool:
    """Whether a cube's solid corners, as bits, or its empty ones meet only across a diagonal."""
    if any(cube in (pair, 255 - pair) for pair in (1 << corner | 1 << 7 - corner for corner in range(4))):
        return True
    sides = ([cube >> (corner ^ step) & 1 for step in (0, a, a | b, b)] for corner in (0, 7) for a, b in _SIDES)
    return any(side in ([0, 1, 0, 1], [1, 0, 1, 0]) for side in sides)


_SIDES = (1, 2), (1, 4), (2, 4)
_AMBIGUOUS = np.array([_is_ambiguous(cube) for cube in range(256)])


@inline
def _offset(corner: int, strides: tuple[int, int, int]) -> int:
    return (corner >> 2) * strides[0] + (corner >> 1 & 1) * strides[1] + (corner & 1)


@serial_kernel
def _fill_ambiguous(
    solid: np.ndarray, values: np.ndarray, strides: tuple[int, int, int], around: np.ndarray, filled: np.ndarray
) -> int:
    """Fill a corner of each ambiguous cube that touches a voxel in `around`. Lists them, and returns their number."""
    count = 0
    for voxel in around:
        for place in range(8):
            first, cube = voxel - _offset(place, strides), 0
            for corner in range(8):
                cube |= int(solid[first + _offset(corner, strides)]) << corner
            if not _AMBIGUOUS[cube]:
                continue
            best, most = -1, -1
            for corner in range(8):  # Of those that join two solid corners, the one nearest to the surface.
                joined = min((cube >> (corner ^ 1) & 1) + (cube >> (corner ^ 2) & 1) + (cube >> (corner ^ 4) & 1), 2)
                at = first + _offset(corner, strides)
                if not solid[at] and (joined > most or (joined == most and values[at] < values[best])):
                    best, most = at, joined
            solid[best], filled[count] = True, best
            count += 1
    return count


@serial_kernel
def _peel(solid: np.ndarray, strides: tuple[int, int, int], voxels: np.ndarray) -> int:
    """Empty the `voxels` that have one connected gap beside them. The rest move to the front; returns their number."""
    count, before = len(voxels), -1
    while count != before:
        before, count = count, 0
        for k in range(before):
            voxel, empty = voxels[k], 0
            for bit in range(27):
                at = voxel + (bit // 9 - 1) * strides[0] + (bit // 3 % 3 - 1) * strides[1] + bit % 3 - 1
                empty |= int(not solid[at]) << bit
            empty &= _AROUND
            reached, last = empty & -empty, 0
            while reached != last:
                last = reached
                reached |= (reached & _NOT_LAST[0]) << 1 | (reached & _NOT_FIRST[0]) >> 1
                reached |= (reached & _NOT_LAST[1]) << 3 | (reached & _NOT_FIRST[1]) >> 3
                reached = (reached | reached << 9 | reached >> 9) & empty
            if empty and reached == empty:
                solid[voxel] = False
            else:
                voxels[count] = voxel
                count += 1
    return count
