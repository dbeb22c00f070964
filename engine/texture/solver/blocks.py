"""Texels in blocks of 16, with each quantity's lanes side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...jit.kernels import inline
from ...jit.simd import LANES, load, store

# The rows of a block. The solver is given these:
POINT, SMOOTH, ROUGHNESS, METALLIC, SPECULAR, FIRMNESS, MIRROR, USUAL, HOLD = 0, 3, 6, 7, 8, 9, 10, 11, 12
# and fills in these:
NORMAL, ALBEDO, SUPPORT, COST, GLINT = 13, 16, 17, 18, 19
ROWS = 20


@dataclass(frozen=True, eq=False)
class Blocks:
    """Indexed by a row's name, it reads and writes [T] values, or [T, 3] for a vector.

    SMOOTH is the mesh's normal, and FIRMNESS one over the variance of the tilt away from it; HOLD is the same for the
    albedo about USUAL. MIRROR is the albedo where the fit has a metal, else 0. SUPPORT is about the number of photos
    that face a texel, and GLINT the cosine between its normal and the nearest half vector. COST is the negative log
    likelihood of its finish.
    """

    data: np.ndarray  # [B, ROWS, LANES] float32

    @classmethod
    def of(cls, points: np.ndarray, normals: np.ndarray) -> "Blocks":
        blocks = cls(np.zeros((len(points) // LANES, ROWS, LANES), np.float32))
        blocks[POINT], blocks[SMOOTH], blocks[NORMAL] = points, normals, normals
        return blocks

    def __getitem__(self, row: int) -> np.ndarray:
        if row in (POINT, SMOOTH, NORMAL):
            return self.data[:, row : row + 3].swapaxes(1, 2).reshape(-1, 3)
        return self.data[:, row].ravel()

    def __setitem__(self, row: int, values: np.ndarray | float) -> None:
        if row in (POINT, SMOOTH, NORMAL):
            self.data[:, row : row + 3] = np.reshape(values, (-1, LANES, 3)).swapaxes(1, 2)
        else:
            self.data[:, row] = np.reshape(values, (-1, LANES)) if np.ndim(values) else values

    def __len__(self) -> int:
        return len(self.data) * LANES

    def put(self, texels: np.ndarray, values: dict[int, float]) -> None:
        """One value for each row, at these `texels` [N]."""
        for row, value in values.items():
            self.data[texels // LANES, row, texels % LANES] = value

    def finish(self) -> list[np.ndarray]:
        """Copies [T] of roughness, metallic and specular."""
        return [self[row].copy() for row in (ROUGHNESS, METALLIC, SPECULAR)]

    def set_finish(self, finish: np.ndarray) -> None:
        """From roughness, metallic and specular [N, 3], the last of them repeated to fill a block."""
        self[ROUGHNESS], self[METALLIC], self[SPECULAR] = np.pad(
            finish, ((0, len(self) - len(finish)), (0, 0)), "edge"
        ).T

    def thinned(self, most: int) -> tuple["Blocks", np.ndarray]:
        """A copy of evenly spread blocks with about `most` texels at most, and which texels those are."""
        kept = np.arange(0, len(self.data), len(self) // most + 1)
        return Blocks(self.data[kept]), (kept[:, None] * LANES + np.arange(LANES)).ravel()

    def some(self, texels: np.ndarray) -> "Blocks":
        """A copy of these `texels` [N], the last of them repeated to fill a block."""
        block, lane = np.divmod(np.pad(texels, (0, -len(texels) % LANES), "edge"), LANES)
        return Blocks(np.ascontiguousarray(self.data[block, :, lane].reshape(-1, LANES, ROWS).swapaxes(1, 2)))


@inline
def get(table: np.ndarray, block: int, row: int) -> Any:
    """Of any array [B, R, LANES]."""
    return load(table, (block * table.shape[1] + row) * LANES)


@inline
def get_vector(table: np.ndarray, block: int, row: int) -> tuple[Any, Any, Any]:
    return get(table, block, row), get(table, block, row + 1), get(table, block, row + 2)


@inline
def put(table: np.ndarray, block: int, row: int, value: Any) -> None:
    store(table, (block * table.shape[1] + row) * LANES, value)
