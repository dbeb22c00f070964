"""One material for each real one: print joins what it is printed on, and twins join each other."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..geometry.triangles import Mesh, groups, sum_by
from .finishes import best_finish, could_be_wear, could_share
from .options import FINISH
from .palette import cielab


@dataclass(frozen=True, eq=False)
class Patches:
    """The P connected pieces of one material each."""

    of_face: np.ndarray  # [F]
    basis: np.ndarray  # [P]
    area: np.ndarray  # [P] share of the whole
    pairs: np.ndarray  # [E, 2] the patches on both sides of each edge of a border
    length: np.ndarray  # [E]
    flush: np.ndarray  # [E] whether the surface runs on smoothly there, as it does under print

    @classmethod
    def of(cls, mesh: Mesh, face_basis: np.ndarray, pixel: float) -> "Patches":
        of_face, border = mesh.regions(face_basis), mesh.face_pairs[np.not_equal(*face_basis[mesh.face_pairs.T])]
        basis = face_basis[np.unique(of_face, return_index=True)[1]]
        first, second = (mesh.face_edges[faces] for faces in border.T)
        shared = first[np.arange(len(border)), (first[:, :, None] == second[:, None]).any(2).argmax(1)]
        start, end = mesh.vertices[mesh.edges[shared].T]
        # The mesh is finest where it bends most, so the faces around a border show a crease even if it is narrow.
        centres = cKDTree(mesh.vertices[mesh.faces].mean(1), balanced_tree=False)
        distance, near = centres.query((start + end) / 2, min(FINISH.crease_faces, len(mesh.faces)))
        normals = (
            mesh.area_vectors[near] * (distance <= np.maximum(FINISH.crease_reach * pixel, distance[:, :1]))[..., None]
        )
        evenness = np.linalg.norm(normals.sum(1), axis=1) / np.linalg.norm(normals, axis=2).sum(1).clip(1e-30)
        area = np.bincount(of_face, mesh.areas) / mesh.areas.sum()
        return cls(of_face, basis, area, of_face[border], np.linalg.norm(end - start, axis=1), evenness > FINISH.flush)

    def sides(self, members: np.ndarray, basis: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
        """[count] twice: the share of the `members`' [P] border that each `basis` [P] has, and that it has flush."""
        own, other = np.r_[self.pairs, self.pairs[:, ::-1]].T
        edges = members[own] & ~members[other] & (basis[other] != basis[own])
        length, flush, beyond = np.tile(self.length, 2)[edges], np.tile(self.flush, 2)[edges], basis[other[edges]]
        length /= max(length.sum(), 1e-30)
        return np.bincount(beyond, length, count), np.bincount(beyond, length * flush, count)

    def pooled(self, basis: np.ndarray, values: np.ndarray, weight: np.ndarray, count: int) -> np.ndarray:
        """[count, D] the mean `values` [P, D] of each `basis` [P]."""
        return sum_by(basis, values * weight[:, None], count) / np.bincount(basis, weight, count).clip(1e-12)[:, None]


def merge_materials(
    patches: Patches, costs: np.ndarray, seen: np.ndarray, contrast: np.ndarray, colors: np.ndarray
) -> np.ndarray:
    """[P] each patch's new basis, from its finishes' `costs` [P, F], its `seen` area [P] and the bases' `colors`.

    `contrast` [P] is the spread of √albedo within it, as a share.
    """
    basis, count = patches.basis.copy(), len(colors)
    table, labs = patches.pooled(basis, costs, seen, count), cielab(colors) * [0.5, 1, 1]
    for patch in np.argsort(patches.area):
        border = patches.sides(np.arange(len(basis)) == patch, basis, count)[1]
        area = np.bincount(basis, patches.area, count)
        host = int(border.argmax())
        if border[host] > FINISH.print_border and patches.area[patch] < FINISH.print_share * area[host]:
            paint = best_finish(table[host]).metallic == 1 and patches.area[patch] < FINISH.paint_share * area[host]
            same_color = np.linalg.norm(labs[basis[patch]] - labs[host]) < FINISH.twin_color
            worn = same_color and could_be_wear(costs[patch], table[host])
            if paint or worn or could_share(costs[patch], table[host]):
                basis[patch] = host

    for host in np.argsort(-np.bincount(basis, patches.area, count)).tolist():
        fitting = (basis != host) & np.array([could_share(own, table[host]) for own in costs])
        basis[_pictures_on(host, patches, basis, fitting, contrast)] = host

    for small in np.argsort(np.bincount(basis, patches.area, count)):
        table, area = patches.pooled(basis, costs, seen, count), np.bincount(basis, patches.area, count)
        gaps, border = np.linalg.norm(labs - labs[small], axis=1), patches.sides(basis == small, basis, count)[0]
        hosts = [k for k in np.argsort(gaps) if k != small and area[k] >= area[small] and gaps[k] < FINISH.twin_color]
        twin = next((k for k in hosts if could_share(table[small], table[k])), None)
        if twin is None and area[small] < FINISH.speck_share and border.any():
            twin = border.argmax()
        if twin is not None:
            basis[basis == small] = twin
    return basis


def _pictures_on(
    host: int, patches: Patches, basis: np.ndarray, fitting: np.ndarray, contrast: np.ndarray
) -> np.ndarray:
    """[P] bool, of the patches `fitting` [P] its finish. The fit cuts a printed photo into several colours."""
    count = max(basis.max(), host) + 1
    area = np.bincount(basis, patches.area, count)
    small = fitting & (patches.area < FINISH.picture_share * area[host])
    group, found = groups(patches.pairs[small[patches.pairs].all(1)], len(basis)), np.zeros(len(basis), bool)
    for members in (group == number for number in np.unique(group[small])):
        size, flush = patches.area[members].sum(), patches.sides(members, basis, count)[1][host]
        busy = (patches.area * contrast)[members].sum() > FINISH.picture_contrast * size
        found[members] = busy and flush > FINISH.print_border and size < FINISH.picture_share * area[host]
    # What is left of their colours is print too, as where a picture ends on a box's edge.
    inks = 2 * np.bincount(basis, patches.area * found, count) > area
    for patch in np.flatnonzero(small & inks[basis] & ~found):
        found[patch] = patches.sides(np.arange(len(basis)) == patch, basis, count)[0][host] > FINISH.print_border
    return found
