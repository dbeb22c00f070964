"""A triangle mesh with shared vertices, and what every stage asks of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ..jit.kernels import strict_kernel
from ..jit.threads import in_threads, thread_count


def unit_vectors(vectors: np.ndarray) -> np.ndarray:
    """Rows of length 1; a zero row stays zero."""
    return vectors / np.sqrt(np.maximum(dot(vectors, vectors), 1e-36))[..., None]


def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("...i,...i->...", a, b)


def sum_by(index: np.ndarray, rows: np.ndarray, count: int) -> np.ndarray:
    """[count, D] sums of the `rows` [N, D] that share an `index` [N]."""
    return np.stack([np.bincount(index, column, count) for column in rows.T], 1)


def link(pairs: np.ndarray, count: int) -> sparse.csr_matrix:
    """The symmetric adjacency matrix of `pairs` [E, 2]."""
    ones = np.ones(2 * len(pairs), np.float32)
    return sparse.csr_matrix((ones, (pairs.ravel(), pairs[:, ::-1].ravel())), (count, count))


def groups(pairs: np.ndarray, count: int) -> np.ndarray:
    """[count] the index of the connected group that each node belongs to."""
    return connected_components(link(pairs, count), directed=False)[1]


def averaging(pairs: np.ndarray, count: int) -> sparse.csr_matrix:
    """The matrix that replaces a node's value by the mean over the node and its neighbours."""
    adjacency = link(pairs, count) + sparse.identity(count, np.float32, "csr")
    return (sparse.diags(1 / np.asarray(adjacency.sum(1)).ravel()) @ adjacency).tocsr()


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices: np.ndarray  # [V, 3] float64
    faces: np.ndarray  # [F, 3] int64, anticlockwise from outside

    @cached_property
    def _edge_table(self) -> tuple[np.ndarray, np.ndarray]:
        a, b = self.faces.ravel(), np.roll(self.faces, -1, 1).ravel()
        count = len(self.vertices)
        keys, index = np.unique(np.minimum(a, b) * count + np.maximum(a, b), return_inverse=True)
        return np.stack(np.divmod(keys, count), 1), index.reshape(-1, 3)

    @property
    def edges(self) -> np.ndarray:
        """[E, 2] vertices."""
        return self._edge_table[0]

    @property
    def face_edges(self) -> np.ndarray:
        """[F, 3] the edge from each corner to the next."""
        return self._edge_table[1]

    @cached_property
    def face_pairs(self) -> np.ndarray:
        """[P, 2] faces that share an edge."""
        order = np.argsort(self.face_edges.ravel(), kind="stable")
        same = np.diff(self.face_edges.ravel()[order]) == 0
        return np.stack([order[:-1][same], order[1:][same]], 1) // 3

    @property
    def _corners(self) -> np.ndarray:
        """`faces` for the kernels, which check no bounds."""
        if self.faces.size and not 0 <= self.faces.min() <= self.faces.max() < len(self.vertices):
            raise IndexError("A face has a corner that is no vertex")
        return np.ascontiguousarray(self.faces, np.int64)

    @cached_property
    def area_vectors(self) -> np.ndarray:
        """[F, 3] each face's normal times its area."""
        vectors = np.empty((len(self.faces), 3))
        _span(np.ascontiguousarray(self.vertices, np.float64), self._corners, vectors)
        return vectors

    @cached_property
    def areas(self) -> np.ndarray:
        return np.sqrt(dot(self.area_vectors, self.area_vectors))

    @cached_property
    def normals(self) -> np.ndarray:
        """[V, 3] unit."""
        total = np.zeros((len(self.vertices), 3))
        _add_to_corners(self._corners, self.area_vectors, total)
        normals = unit_vectors(total)
        normals[dot(normals, normals) < 0.5] = (0.0, 0.0, 1.0)
        return normals

    @property
    def edge_lengths(self) -> np.ndarray:
        return np.linalg.norm(np.subtract(*self.vertices[self.edges.T]), axis=1)

    @property
    def curvatures(self) -> np.ndarray:
        """[F] how fast the normal turns along each face's edges, in radians per unit."""
        turn = np.linalg.norm(np.subtract(*self.normals[self.edges.T]), axis=1)
        return (turn / self.edge_lengths.clip(1e-9))[self.face_edges].mean(1)

    @cached_property
    def _averaging(self) -> sparse.csr_matrix:
        return averaging(self.edges, len(self.vertices))

    def smoothed(self, values: np.ndarray, rounds: int) -> np.ndarray:
        """Values [V, ...] averaged with their neighbours' `rounds` times."""
        averaging = self._averaging

        def smooth(columns: np.ndarray) -> np.ndarray:
            for _ in range(rounds):
                columns = averaging @ columns
            return columns

        if values.ndim != 2 or (parts := min(thread_count(), values.shape[1] // 4)) < 2:
            return smooth(values)
        return np.hstack(list(in_threads(smooth, np.array_split(values, parts, 1))))

    def pooled(self, face: np.ndarray, rows: np.ndarray, rounds: int) -> np.ndarray:
        """[F, D] sums of the `rows` [N, D] that lie on `face` [N], over each face's corners and `rounds` of blur."""
        sums = sum_by(self.faces[face].ravel(), rows.repeat(3, 0), len(self.vertices))
        return self.smoothed(sums, rounds)[self.faces].sum(1)

    def means_around(self, face: np.ndarray, rows: np.ndarray, rounds: int) -> np.ndarray:
        """[F, D] likewise their means; 0 where there are none."""
        sums = self.pooled(face, np.column_stack([rows, np.ones(len(face))]), rounds)
        return sums[:, :-1] / sums[:, -1:].clip(1e-9)

    def near_borders(self, labels: np.ndarray, rings: int) -> np.ndarray:
        """[F] the faces that touch a border between different `labels` [F], and so many `rings` around those."""
        one_label, on_border = np.zeros(len(self.vertices), labels.dtype), np.zeros(len(self.vertices), np.float32)
        one_label[self.faces] = labels[:, None]
        on_border[self.faces[one_label[self.faces] != labels[:, None]]] = 1
        return (self.smoothed(on_border, rings) > 0)[self.faces].any(1)

    def filled(self, values: np.ndarray, known: np.ndarray, rounds: int = 30) -> np.ndarray:
        """Values [V, D] carried smoothly along the surface from the `known` vertices to the others."""
        if known.all() or not known.any():
            return values
        sources = np.flatnonzero(known)
        *_, nearest = dijkstra(self._averaging, True, sources, return_predecessors=True, unweighted=True, min_only=True)
        values = values[np.where(nearest < 0, sources[0], nearest)]
        rows = self._averaging[~known]
        for _ in range(rounds):
            values[~known] = rows @ values
        return values

    def moved(self, vertices: np.ndarray) -> Mesh:
        """The same faces on new positions, keeping what was worked out about their connections."""
        mesh = Mesh(vertices, self.faces)
        kept = ("_edge_table", "_averaging", "face_pairs")
        vars(mesh).update({name: value for name, value in vars(self).items() if name in kept})
        return mesh

    def part(self, keep: np.ndarray) -> Mesh:
        """The faces in `keep` [F], without the vertices that they do not use."""
        used = np.zeros(len(self.vertices), bool)
        used[self.faces[keep]] = True
        return Mesh(self.vertices[used], (np.cumsum(used) - 1)[self.faces[keep]])

    def vertex_pieces(self) -> np.ndarray:
        """[V] the connected piece that each vertex belongs to."""
        # Two sides join a face's corners, and spare the sorting that `edges` needs.
        return groups(np.concatenate([self.faces[:, :2], self.faces[:, 1:]]), len(self.vertices))

    def pieces(self) -> np.ndarray:
        """[F] likewise for each face."""
        return self.vertex_pieces()[self.faces[:, 0]]

    def regions(self, labels: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
        """[F] each face's connected region of equal `labels` [F]. One that is not `among` [F] is a region alone."""
        joined = np.equal(*labels[self.face_pairs.T])
        if among is not None:
            joined &= among[self.face_pairs].all(1)
        return groups(self.face_pairs[joined], len(self.faces))

    def split(self, chosen: np.ndarray, along: np.ndarray) -> Mesh:
        """Add a vertex `along` [chosen] of the way on each `chosen` [E] edge. They come last, in edge order."""
        start, end = self.vertices[self.edges[chosen].T]
        vertices = np.concatenate([self.vertices, start + (end - start) * along[:, None]])
        added = np.where(chosen, len(self.vertices) + np.cumsum(chosen) - 1, -1)[self.face_edges]  # [F, 3]
        cuts = (added >= 0).sum(1)
        # Turn each face so that its first edge is the odd one out.
        first = np.where(cuts == 1, added.argmax(1), added.argmin(1))
        turn = (first[:, None] + np.arange(3)) % 3
        corners = np.concatenate([np.take_along_axis(table, turn, 1) for table in (self.faces, added)], 1)
        patterns = (
            [[0, 1, 2]],
            [[0, 3, 2], [3, 1, 2]],
            [[0, 1, 4], [0, 4, 5], [5, 4, 2]],
            [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
        )
        faces = [corners[cuts == count][:, pattern].reshape(-1, 3) for count, pattern in enumerate(patterns)]
        return Mesh(vertices, np.concatenate(faces))


@strict_kernel
def _span(vertices: np.ndarray, faces: np.ndarray, vectors: np.ndarray) -> None:
    for face in range(len(faces)):
        a, b, c = vertices[faces[face, 0]], vertices[faces[face, 1]], vertices[faces[face, 2]]
        for axis in range(3):
            u, v = (axis + 1) % 3, (axis + 2) % 3
            vectors[face, axis] = ((b[u] - a[u]) * (c[v] - a[v]) - (b[v] - a[v]) * (c[u] - a[u])) / 2


@strict_kernel
def _add_to_corners(faces: np.ndarray, vectors: np.ndarray, sums: np.ndarray) -> None:
    for face in range(len(faces)):
        for corner in range(3):
            for axis in range(3):
                sums[faces[face, corner], axis] += vectors[face, axis]
