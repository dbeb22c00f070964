"""What cutting and flattening need to know of a mesh, or of some of its faces.

A half-edge 3 f + k runs from corner k of face f to the next, and its twin runs back along the neighbouring face.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...geometry.triangles import Mesh, averaging, groups, unit_vectors
from .options import UV


@dataclass(frozen=True, eq=False)
class Surface:
    """Lengths are in spans: the whole mesh has an area of about 1."""

    faces: np.ndarray  # [F] the mesh's, ascending
    twins: np.ndarray  # [F, 3] half-edges of this surface, or -1 on its border
    lengths: np.ndarray  # [F, 3] of the half-edges
    seam_costs: np.ndarray  # [F, 3] their lengths, discounted in creases
    features: np.ndarray  # [F, 6] place and normal, scaled so that near ones belong in one patch

    def part(self, chosen: np.ndarray) -> Surface:
        """Of the faces `chosen`, which ascend."""
        across, side = np.divmod(self.twins[chosen], 3)
        place = np.searchsorted(chosen, across).clip(max=len(chosen) - 1)
        twins = np.where(chosen[place] == across, 3 * place + side, -1)
        return Surface(self.faces[chosen], twins, self.lengths[chosen], self.seam_costs[chosen], self.features[chosen])

    @cached_property
    def inner_edges(self) -> np.ndarray:
        """[P] one half-edge of each pair of twins."""
        return np.flatnonzero(self.twins.ravel() > np.arange(self.twins.size))

    @cached_property
    def pairs(self) -> np.ndarray:
        """[P, 2] the faces beside each of them."""
        return np.stack([self.inner_edges, self.twins.ravel()[self.inner_edges]], 1) // 3

    @cached_property
    def areas(self) -> np.ndarray:
        half = self.lengths.sum(1) / 2
        return np.sqrt(half * (half[:, None] - self.lengths).prod(1))

    def connected(self, labels: np.ndarray) -> list[np.ndarray]:
        """The faces of each connected region of one of the `labels` [F], ascending."""
        region = groups(self.pairs[labels[self.pairs[:, 0]] == labels[self.pairs[:, 1]]], len(labels))
        return np.split(np.argsort(region, kind="stable"), np.cumsum(np.bincount(region))[:-1])


def following(halves: np.ndarray) -> np.ndarray:
    """The next half-edge in each one's face."""
    return halves + np.where(halves % 3 == 2, -2, 1)


def surface_of(mesh: Mesh) -> Surface:
    span = np.sqrt(mesh.areas.sum()) or 1.0
    twins = _twins(mesh)
    lengths = mesh.edge_lengths[mesh.face_edges] / span + UV.padding
    centres = (sum(mesh.vertices[corner] for corner in mesh.faces.T) / 3 - mesh.vertices.mean(0)) / span
    average, smooth = averaging(mesh.face_pairs, len(twins)), mesh.area_vectors / span**2
    sharp = unit_vectors(smooth)
    for _ in range(UV.normal_rounds):
        smooth = average @ smooth
    smooth = unit_vectors(smooth)

    costs = lengths.astype(np.float32)
    for side, across in enumerate(twins.T // 3):
        step, bend, turn = (np.linalg.norm(values - values[across], axis=1) for values in (centres, smooth, sharp))
        discount = (1 + UV.crease_radius * bend / (step + UV.padding)) * (1 + (turn / UV.crease_turn) ** 2)
        costs[:, side] /= np.where(across < 0, 1, discount)
    features = np.concatenate([centres / UV.patch_reach, smooth], 1, dtype=np.float32)
    return Surface(np.arange(len(twins)), twins, lengths, costs, features)


def _twins(mesh: Mesh) -> np.ndarray:
    """[F, 3] An edge is a border unless just two faces share it, and in opposite directions."""
    edges, starts = mesh.face_edges.ravel(), mesh.faces.ravel()
    shared = np.flatnonzero(np.bincount(edges)[edges] == 2)
    pairs = shared[np.argsort(edges[shared], kind="stable")].reshape(-1, 2)
    pairs = pairs[(starts[pairs[:, 0]] != starts[pairs[:, 1]]) & (pairs[:, 0] // 3 != pairs[:, 1] // 3)]
    twins = np.full(len(edges), -1)
    twins[pairs] = pairs[:, ::-1]
    return twins.reshape(-1, 3)
