"""Move the borders between materials onto the edges in their colours.

A pattern can take any colour, so nothing in the fit keeps a patterned material from reaching over its neighbour.
"""

from collections.abc import Callable

import numpy as np

from ..geometry.triangles import Mesh, dot
from .borders import tidy_shares
from .options import MESH


def on_color_edges(
    mesh: Mesh,
    shares: np.ndarray,
    seen: np.ndarray,
    patterned: np.ndarray,
    colors_as: Callable[[np.ndarray, np.ndarray], np.ndarray],
) -> np.ndarray:
    """`shares` [V, K], after `patterned` [K] materials have given up the `seen` [V] vertices in a neighbour's colour.

    `colors_as` gives the linear colours [N, 3] that vertices [N] would have as these materials [N].
    """
    sides, border = shares.argmax(1)[mesh.edges], np.zeros(len(shares), np.float32)
    border[mesh.edges[np.not_equal(*sides.T) & patterned[sides].any(1)]] = 1
    if not border.any():
        return shares
    near = (mesh.smoothed(border, MESH.edge_reach) > 0)[mesh.faces].all(1)
    zone, vertex, shares = mesh.part(near), np.unique(mesh.faces[near]), shares.copy()
    pure = np.eye(len(patterned), dtype=np.float32)
    for _ in range(MESH.edge_rounds):
        own = shares[vertex].argmax(1)
        other, mixed, sure = _unmixed(zone, pure[own] * seen[vertex, None], own, colors_as(vertex, own))
        sure &= seen[vertex] & patterned[own] & (mixed > shares[vertex, other])
        shares[vertex[sure]] = (pure[own] + mixed[:, None] * (pure[other] - pure[own]))[sure]
    return tidy_shares(mesh, shares, seen)


def _unmixed(zone: Mesh, members: np.ndarray, own: np.ndarray, color: np.ndarray) -> tuple[np.ndarray, ...]:
    """[N] each: the nearest material other than a vertex's `own`, its share in the `color`, and whether that tells.

    A material's colour is the mean over its `members` [N, K] nearby, as a pattern changes from place to place.
    """
    sums = members[..., None] * np.insert(color, 3, 1, axis=1)[:, None]  # [N, K, 4]
    sums = zone.smoothed(sums.reshape(len(own), -1), MESH.edge_blur).reshape(sums.shape)
    rows, presence = np.arange(len(own)), sums[..., 3].copy()
    presence[rows, own] = -1
    other = presence.argmax(1)
    here, there = (sums[rows, basis, :3] / sums[rows, basis, 3:].clip(1e-9) for basis in (own, other))
    mixed = (dot(color - here, there - here) / dot(there - here, there - here).clip(1e-9)).clip(0, 1)
    contrast, misfit = _apart(here, there), _apart(color, here + mixed[:, None] * (there - here))
    plain = (contrast > MESH.edge_contrast) & (misfit < MESH.edge_misfit * contrast)
    return other, mixed, plain & (presence[rows, other] > MESH.edge_presence)


def _apart(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.linalg.norm(np.sqrt(a.clip(0)) - np.sqrt(b.clip(0)), axis=1)
