"""Parting voxels along the smallest surface that the photos' words on them allow."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

from ..voxels import Voxels
from .options import CLICKS


class Cutter:
    """Its arrays [N] are in the order of the voxels' `centres`."""

    def __init__(self, voxels: Voxels) -> None:
        self.cells = np.argwhere(voxels.filled)
        numbers = np.full(voxels.filled.shape, -1)
        numbers[voxels.filled] = np.arange(len(self.cells))
        pairs = [
            np.stack([along[:-1].ravel(), along[1:].ravel()]) for along in (numbers.swapaxes(0, n) for n in range(3))
        ]
        self.pairs = np.hstack([pair[:, pair.min(0) >= 0] for pair in pairs])  # [2, E], voxels that share a face
        self._bare_faces = 6 - np.bincount(self.pairs.ravel(), minlength=len(self.cells))
        self._blocks = (self.cells // CLICKS.block) @ [1 << 20, 1 << 10, 1]
        self._filled = voxels.filled

    def cut(self, wishes: np.ndarray) -> np.ndarray:
        """[N] bool. Integer `wishes` [N] are above 0 for being in the part, and count as so many faces of the cut."""
        part = self._cheapest(self._blocks, wishes)
        seam = np.zeros(self._filled.shape, bool)
        seam[tuple(self.cells[self.pairs[:, part[self.pairs[0]] != part[self.pairs[1]]].ravel()].T)] = True
        if not seam.any():
            return part
        # Once more, with each voxel near the seam free to change sides.
        free = ndimage.maximum_filter(seam, 2 * CLICKS.block - 1)[self._filled]
        held = np.where(free, wishes, 0)
        for side, wish in ((part, 10**7), (~part, -(10**7))):
            held[np.flatnonzero(side & ~free)[:1]] = wish
        return self._cheapest(np.where(free, np.arange(len(part)) + 2, part), held)

    def width(self, part: np.ndarray) -> float:
        """The area of the cut around the `part` [N], over that of its bare surface."""
        return np.count_nonzero(part[self.pairs[0]] != part[self.pairs[1]]) / max(self._bare_faces[part].sum(), 1)

    def _cheapest(self, groups: np.ndarray, wishes: np.ndarray) -> np.ndarray:
        """With the voxels of each of the `groups` [N] on one side."""
        nodes = np.unique(groups, return_inverse=True)[1]
        pulls = np.bincount(nodes, wishes).astype(np.int32)
        count, (first, second) = len(pulls), nodes[self.pairs[:, nodes[self.pairs[0]] != nodes[self.pairs[1]]]]
        source, sink, each = count, count + 1, np.arange(count)
        starts = np.r_[first, second, np.where(pulls > 0, source, each)].astype(np.int32)
        ends = np.r_[second, first, np.where(pulls > 0, each, sink)].astype(np.int32)
        capacities = np.r_[np.ones(2 * len(first), np.int32), np.abs(pulls)]
        graph = sparse.csr_matrix((capacities, (starts, ends)), (count + 2,) * 2)
        room = graph - maximum_flow(graph, source, sink).flow
        room.eliminate_zeros()
        return np.isin(nodes, breadth_first_order(room, source, return_predecessors=False))
