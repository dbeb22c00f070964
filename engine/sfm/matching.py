"""Which features of two photos are the same, and which photos are worth matching."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.cluster.vq import vq
from scipy.spatial import KDTree

from ..jit.threads import in_threads
from .features import Features
from .options import OPTIONS

_ROWS = 300  # features that are compared at a time, for the cache
_MOST_BESIDE = 12  # features of about one spot, from all tilts and orientations


class Epipolar(NamedTuple):
    """Each feature's ray lies in a plane through both cameras. These are those planes' angles, in radians."""

    first: np.ndarray  # [N]
    second: np.ndarray  # [K]
    slack: np.ndarray  # [K] by which they may differ

    @classmethod
    def of(cls, first: np.ndarray, second: np.ndarray, motion: np.ndarray, focal: float) -> "Epipolar":
        """Of rays [N, 3] and [K, 3]. `motion` [4, 4] leads from the first camera's frame to the second's."""
        across = np.array([1, 1j]) @ np.linalg.svd(motion[None, :3, 3])[2][1:]
        across *= np.exp(-1j * np.angle(across[2]))  # The angles jump behind the camera.
        own, other = first @ motion[:3, :3].T @ across, second @ across
        slack = OPTIONS.pair_error / (focal * np.abs(other) + 1e-9)
        return cls(*(x.astype(np.float32) for x in (np.angle(own), np.angle(other), slack)))

    def candidates(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The second photo's features [k] that may match one of the first's `rows` [n], and which [n, k]."""
        own = self.first[rows]
        near = np.flatnonzero((self.second + self.slack > own.min()) & (self.second - self.slack < own.max()))
        return near, np.abs(own[:, None] - self.second[near]) < self.slack[near]


def match(first: Features, second: Features, epipolar: Epipolar | None = None) -> np.ndarray:
    """Index pairs [M, 2] of features that are each other's clear best match. A spot has one, by its first feature.

    Along `epipolar` lines so few compete that a repeating pattern matches too.
    """
    if min(len(first.positions), len(second.positions)) < 2:
        return np.zeros((0, 2), np.uint32)
    own, other = first.unit_descriptors(), second.unit_descriptors()

    def compared(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Some of them [n], the second photo's features [k], and their similarities [n, k]."""
        for start in range(0, len(rows), _ROWS):
            part = rows[start : start + _ROWS]
            if epipolar is None:
                yield part, np.arange(len(other)), own[part] @ other.T
            elif len((found := epipolar.candidates(part))[0]):
                yield part, found[0], own[part] @ other[found[0]].T * found[1]

    order = np.argsort(epipolar.first, kind="stable") if epipolar else np.arange(len(own))
    nearest, best, back = np.zeros(len(own), int), np.zeros(len(own), np.float32), np.zeros(len(other), np.float32)
    for rows, columns, similarity in compared(order):
        top = similarity.argmax(1)
        nearest[rows], best[rows] = columns[top], similarity[np.arange(len(rows)), top]
        back[columns] = np.maximum(back[columns], similarity.max(0))
    kept = (best >= back[nearest]) & (best > (OPTIONS.least_similarity if epipolar else 0))

    for rows, columns, similarity in compared(order[kept[order]]):
        spots = second.positions[nearest[rows]]
        beside = second.tree.query(spots, _MOST_BESIDE, distance_upper_bound=OPTIONS.rival_gap)[1]
        place = np.searchsorted(columns, beside).clip(max=len(columns) - 1)
        row, rank = np.nonzero(columns[place] == beside)
        similarity[row, place[row, rank]] = 0
        kept[rows] = 1 - best[rows] < OPTIONS.match_ratio**2 * (1 - similarity.max(1))

    rows = np.flatnonzero(kept)[np.argsort(-best[kept], kind="stable")]
    pairs = np.column_stack([first.spots[rows], second.spots[nearest[rows]]])
    for side in range(2):
        pairs = pairs[np.sort(np.unique(pairs[:, side], return_index=True)[1])]
    return pairs.astype(np.uint32)


def in_company(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """[M] bool: the matches between these positions [M, 2] that have some of the same neighbours in both photos.

    Among 200 false ones, 20 fit two views by chance, and hide as many true ones.
    """
    own, other = (KDTree(side).query(side, OPTIONS.company + 1)[1][:, 1:] for side in (first, second))
    return (own[:, :, None] == other[:, None]).sum((1, 2)) >= OPTIONS.least_company


def _quick_count(first: np.ndarray, second: np.ndarray) -> int:
    """About how many matches these unit descriptors have."""
    if min(len(first), len(second)) < 2:
        return 0
    similarity, rows = first @ second.T, np.arange(len(first))
    columns = similarity.argmax(1)
    best = similarity[rows, columns]
    mutual = best >= similarity.max(0)[columns]
    similarity[rows, columns] = -1
    return int((mutual & (1 - best < OPTIONS.match_ratio**2 * (1 - similarity.max(1)))).sum())


def likely_partners(features: list[Features]) -> list[list[int]]:
    """For each photo, the others that seem to show the same things, best first. Names play no part."""
    quick = [f.unit_descriptors(OPTIONS.quick_count) for f in features]
    summaries = _summaries(features)
    alike = summaries @ summaries.T
    np.fill_diagonal(alike, -np.inf)
    shortlists = np.argsort(-alike, axis=1)[:, : min(OPTIONS.shortlist, len(features) - 1)].tolist()
    pairs = list({(min(i, j), max(i, j)) for i, shortlist in enumerate(shortlists) for j in shortlist})
    counts = dict(zip(pairs, in_threads(lambda pair: _quick_count(quick[pair[0]], quick[pair[1]]), pairs), strict=True))
    return [sorted(shortlist, key=lambda j: -counts[min(i, j), max(i, j)]) for i, shortlist in enumerate(shortlists)]


def _summaries(features: list[Features]) -> np.ndarray:
    """One unit VLAD vector a photo, [photos, words * 128], over words drawn from the capture itself."""
    pool = np.concatenate([f.unit_descriptors(100) for f in features])
    if len(pool) < OPTIONS.words:
        return np.zeros((len(features), 1))
    words = pool[np.random.default_rng(0).choice(len(pool), OPTIONS.words, replace=False)]
    for _ in range(5):
        members = np.eye(OPTIONS.words, dtype=np.float32)[vq(pool, words)[0]]
        words = (members.T @ pool + words) / (members.sum(0)[:, None] + 1)
    summaries = np.zeros((len(features), OPTIONS.words, 128), np.float32)
    for summary, photo in zip(summaries, features, strict=True):
        descriptors = photo.unit_descriptors()
        if len(descriptors):
            nearest = vq(descriptors, words)[0]
            summary[:] = np.eye(OPTIONS.words, dtype=np.float32)[nearest].T @ (descriptors - words[nearest])
    summaries /= np.linalg.norm(summaries, axis=2, keepdims=True) + 1e-9
    flat = summaries.reshape(len(features), -1)
    flat -= flat.mean(0)
    return flat / (np.linalg.norm(flat, axis=1, keepdims=True) + 1e-9)
