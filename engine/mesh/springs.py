"""The linear system of refinement: vertices that are tied to each other, and each to a place of its own."""

import numpy as np
from numba import prange
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..jit.kernels import kernel
from .options import MESH


class Springs:
    def __init__(self, stiffness: sparse.csr_matrix) -> None:
        """`stiffness` [V, V] is symmetric."""
        self._own = stiffness.diagonal()
        self._rows = stiffness.indptr.astype(np.int64), stiffness.indices.astype(np.uint32), stiffness.data

    def solve(self, weight: np.ndarray, load: np.ndarray, start: np.ndarray) -> np.ndarray:
        """[V] x, nearer than `start` to (stiffness + diag(`weight`)) x = `load`."""
        shape, scale = (len(start),) * 2, 1 / (self._own + weight)
        system = LinearOperator(shape, lambda x: _product(*self._rows, weight, x), dtype=float)
        jacobi = LinearOperator(shape, lambda x: scale * x, dtype=float)
        return cg(system, load, start, maxiter=MESH.solver_steps, M=jacobi)[0]


@kernel
def _product(
    starts: np.ndarray, columns: np.ndarray, entries: np.ndarray, weight: np.ndarray, x: np.ndarray
) -> np.ndarray:
    """scipy's runs on one thread."""
    result = np.empty(len(x))
    for row in prange(len(x)):
        total = weight[row] * x[row]
        for at in range(starts[row], starts[row + 1]):
            total += entries[np.uint64(at)] * x[columns[np.uint64(at)]]
        result[row] = total
    return result
