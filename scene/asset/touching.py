"""Telling apart objects that a mesh has fused where they touch.

Faces grow into regions, the most firmly joined first. A joint is weak if it is short for the regions that it joins,
lies in a crease, and parts two materials. The last ones left are where objects touch.
"""

import numpy as np

_CREASE = 25.0  # the concave curvature, times the root of the whole area, that halves a joint's strength
_DEEPEST = 0.02  # what is left of it in the sharpest crease
_BORDER = 0.4  # what is left of it between two materials
_SMALLEST = 0.015  # of the whole area: less is no object
_LARGE, _SMALL_BIAS = 0.25, 0.75  # The further below this share, the more likely a part, such as a handle.
_SOLID = 0.7  # A firmer joint lies within one object. The two halves of a ball have 2.5.
_ALIKE, _LOOSE = 2.5, 0.2  # Joints that many times as firm as the weakest are cut with it, if they are this loose.
_ONE_BY_ONE = 200  # regions, below which only the firmest joint is closed in each round


def object_at(corners: np.ndarray, materials: np.ndarray, start: int) -> np.ndarray:
    """[T] which of the triangles [T, 3, 3] belong with triangle `start`. All, if they seem to be one object."""
    pairs, strengths, areas = _joints(corners.astype(np.float64), materials)
    regions, random = np.arange(len(corners)), np.random.default_rng(0)
    history = []  # the firmest joint between whole objects, and the start's region before that was closed
    while len(pairs):
        smaller = areas[pairs].min(1)
        firmness = strengths / np.sqrt(smaller.clip(1e-30))
        heirs = np.arange(len(areas))
        if len(np.unique(pairs)) > _ONE_BY_ONE:
            heirs = _join_many(pairs, firmness, heirs, random)
        else:
            firmness *= (_LARGE * areas.sum() / smaller.clip(1e-30)).clip(1) ** _SMALL_BIAS
            crumbs = smaller < _SMALLEST * areas.sum()
            best = np.where(crumbs, firmness, -1).argmax() if crumbs.any() else firmness.argmax()
            if not crumbs.any():
                history.append((firmness[best], regions == regions[start]))
            heirs[pairs[best, 0]] = pairs[best, 1]
        heirs = np.unique(heirs, return_inverse=True)[1]
        regions, areas = heirs[regions], np.bincount(heirs, areas)
        pairs, strengths = _summed(heirs[pairs], strengths, len(areas))

    loose = regions == regions[start]
    if areas[regions[start]] < (1 - _SMALLEST) * areas.sum():
        return loose  # It touches nothing.
    weakest = min((firmness for firmness, _ in history), default=_SOLID)
    limit = min(max(weakest, min(_ALIKE * weakest, _LOOSE)), _SOLID)
    return next((region for firmness, region in history if firmness <= limit), np.ones_like(loose))


def _join_many(pairs: np.ndarray, firmness: np.ndarray, heirs: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """The more firmly joined half go to their best neighbours. Lots keep them from forming chains."""
    both, firmness = np.concatenate([pairs, pairs[:, ::-1]]), np.tile(firmness, 2)
    order = np.argsort(-firmness)
    best = order[np.unique(both[order, 0], return_index=True)[1]]
    leaving, staying = both[best[firmness[best] >= np.median(firmness[best])]].T
    may_leave = random.random(len(heirs)) < 0.5
    allowed = may_leave[leaving] & ~may_leave[staying]
    heirs[leaving[allowed]] = staying[allowed]
    return heirs


def _summed(pairs: np.ndarray, strengths: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """One joint for each two regions."""
    apart = pairs[:, 0] != pairs[:, 1]
    keys, joint = np.unique(np.sort(pairs[apart], 1) @ (count, 1), return_inverse=True)
    return np.column_stack(np.divmod(keys, count)), np.bincount(joint, strengths[apart])


def _joints(corners: np.ndarray, materials: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The triangles [E, 2] at each edge, the edge's strength [E], and the triangles' areas [T]."""
    points, vertices = np.unique(corners.reshape(-1, 3), axis=0, return_inverse=True)  # glTF splits some vertices.
    vertices = vertices.reshape(-1, 3)
    ends = np.sort(np.stack([vertices, np.roll(vertices, -1, 1)], 2).reshape(-1, 2), 1)
    keys = ends @ (len(points), 1)
    order = np.argsort(keys)
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    pairs, ends = np.column_stack([order[shared], order[shared + 1]]) // 3, ends[order[shared]]

    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1) / 2
    around = np.zeros_like(points)
    np.add.at(around, vertices, normals[:, None])
    normals = _unit(_unit(around)[vertices].sum(1))  # smoothed, or every facet's edge might pass for a crease
    step, turn = (np.diff(values[pairs], axis=1)[:, 0] for values in (corners.mean(1), normals))
    concavity = -(step * turn).sum(1) / (step * step).sum(1).clip(1e-30) * np.sqrt(areas.sum())
    share = (1 / (1 + (concavity.clip(0) / _CREASE) ** 2)).clip(_DEEPEST)
    share[materials[pairs[:, 0]] != materials[pairs[:, 1]]] *= _BORDER
    lengths = np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1)
    return *_summed(pairs, share * lengths, len(areas)), areas


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True).clip(1e-30)
