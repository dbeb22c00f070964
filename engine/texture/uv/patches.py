"""Compact patches of faces that look one way, by Ward's clustering of neighbours."""

import numpy as np

from ...geometry.triangles import dot
from .options import UV
from .surface import Surface


def clustered(surface: Surface, count: int) -> np.ndarray:
    """[F] one of `count` connected patches, or of more if the surface has more pieces."""
    pairs, areas, means = surface.pairs, surface.areas.copy(), surface.features.copy()
    random = np.random.default_rng(0)
    renamings = []
    while len(areas) > count and len(pairs):
        a, b = pairs.T
        apart = means[a] - means[b]
        # On a regular grid all costs tie, and only one pair a round would be each other's best.
        costs = (dot(apart, apart) + 1e-12) / (1 / areas[a] + 1 / areas[b]) * random.uniform(1, 1.01, len(a))
        cheap = pairs[np.argsort(costs)[: int(UV.merging_share * len(a)) + 1]]
        kept, gone = _matching(cheap, len(areas))[: len(areas) - count].T
        areas[kept] += areas[gone]
        means[kept] += (means[gone] - means[kept]) * (areas[gone] / areas[kept])[:, None]

        stays = np.ones(len(areas), bool)
        stays[gone] = False
        renamed = np.cumsum(stays) - 1
        renamed[gone] = renamed[kept]
        renamings.append(renamed.astype(np.int32))
        areas, means, pairs = areas[stays], means[stays], distinct(renamed[pairs])

    labels = np.arange(len(areas))
    for renamed in reversed(renamings):
        labels = labels[renamed]
    return labels


def distinct(pairs: np.ndarray) -> np.ndarray:
    """Each unordered pair of two different labels in `pairs` [P, 2], once."""
    a, b = pairs[pairs[:, 0] != pairs[:, 1]].T
    keys = np.unique(np.minimum(a, b) << 32 | np.maximum(a, b))
    return np.stack(np.divmod(keys, 1 << 32), 1)


def _matching(pairs: np.ndarray, count: int) -> np.ndarray:
    """Those of `pairs` [P, 2] in which both members appear for the first time."""
    first, rank = np.full(count, len(pairs)), np.arange(len(pairs))
    for members in pairs.T:
        np.minimum.at(first, members, rank)
    return pairs[(first[pairs[:, 0]] == rank) & (first[pairs[:, 1]] == rank)]
