"""Reduce the mesh to its face budget and cut it along the borders between materials."""

import numpy as np
from scipy.spatial import cKDTree

from ..formats.settings import MIN_FACES
from ..geometry.layout import Plane
from ..geometry.triangles import Mesh, groups, unit_vectors
from .options import MESH
from .simplify import simplified


def tidy_shares(mesh: Mesh, shares: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """[V, K] smooth, without specks, and carried over the unseen parts."""
    shares = mesh.smoothed(mesh.filled(shares, seen), 2)
    leader = shares.argmax(1)
    patch = groups(mesh.edges[leader[mesh.edges[:, 0]] == leader[mesh.edges[:, 1]]], len(leader))
    return mesh.smoothed(mesh.filled(shares, np.bincount(patch, seen)[patch] >= MESH.smallest_patch, rounds=2), 1)


def simplify_and_cut(
    dense: Mesh, shares: np.ndarray, budget: int, floor: Plane | None = None
) -> tuple[Mesh, np.ndarray]:
    """A mesh of at most `budget` faces, if the shape allows so few, and each face's basis [F].

    It has the topology of `dense`, gains no self-intersection, and stays above the `floor`.
    """
    nearest = cKDTree(dense.vertices, balanced_tree=False)
    spacing = float(np.sqrt(2 * dense.areas.mean()))

    def shares_at(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        distance, index = nearest.query(points, 4)
        same_side = np.einsum("nki,ni->nk", dense.normals[index], normals).clip(1e-3)
        weight = same_side / (distance + 0.3 * spacing) ** 2
        return np.einsum("nk,nkb->nb", weight / weight.sum(1, keepdims=True), shares[index])

    budget = max(budget, MIN_FACES)
    mesh, target = dense, int(MESH.border_allowance * budget)
    for _ in range(6):
        mesh = simplified(mesh, target, floor)
        cut, values = mesh, shares_at(mesh.vertices, mesh.normals)
        # Flat parts get large faces; a border across them needs smaller ones to follow its curve.
        longest = max(2.5 * spacing, 1.5 * float(np.sqrt(2 * mesh.areas.mean())))
        for _ in range(3):
            start, end = cut.vertices[cut.edges.T]
            long = np.flatnonzero(np.linalg.norm(end - start, axis=1) > longest)
            middle = shares_at((start[long] + end[long]) / 2, unit_vectors(cut.normals[cut.edges[long]].sum(1)))
            crossed = (values.argmax(1)[cut.edges[long]] != middle.argmax(1)[:, None]).any(1)
            chosen = np.zeros(len(start), bool)
            chosen[long[crossed]] = True
            cut, values = cut.split(chosen, np.full(crossed.sum(), 0.5)), np.concatenate([values, middle[crossed]])
        cut, basis = cut_borders(cut, values)
        if len(cut.faces) <= budget:
            break
        target = max(int(0.98 * min(target, len(mesh.faces)) * budget / len(cut.faces)), MIN_FACES // 2)
    return cut, basis


def cut_borders(mesh: Mesh, shares: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Split the edges where the leading share [V, K] changes, at the point where the two are equal."""
    leader = shares.argmax(1)
    chosen = leader[mesh.edges[:, 0]] != leader[mesh.edges[:, 1]]
    a, b = mesh.edges[chosen].T
    lead_a, lead_b = shares[a, leader[a]] - shares[a, leader[b]], shares[b, leader[b]] - shares[b, leader[a]]
    along = np.clip(lead_a / np.maximum(lead_a + lead_b, 1e-9), 0.05, 0.95)
    cut = mesh.split(chosen, along)
    # Old vertices have the lower indices. A face without one lies where three materials meet, and takes any.
    return cut, np.concatenate([leader, leader[a]])[cut.faces.min(1)]
