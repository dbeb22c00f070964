"""Joins placings: pairs their points of the subject by appearance, and finds the motion that most pairs agree on.

Two photos from either side of a flip seldom share enough to be matched. All of them together do.
"""

from dataclasses import replace

import numpy as np

from .features import Features
from .options import OPTIONS
from .placings import subject_points
from .sparse import Sparse

Cloud = tuple[np.ndarray, np.ndarray]  # points [P, 3] and their unit descriptors [P, 128]


def join(model: Sparse, features: list[Features]) -> Sparse:
    """The poses in the frame of the largest group, or of the fixed photos. Those that cannot be joined lose theirs."""
    members = [np.flatnonzero(model.groups == group) for group in np.unique(model.groups[model.posed])]
    members.sort(key=lambda photos: (not model.fixed[photos].any(), -len(photos)))
    clouds = [_cloud(model, photos, features) for photos in members]
    result = replace(model, groups=np.full_like(model.groups, -1), poses=model.poses.copy())
    result.groups[members[0]] = 0
    anchors, waiting = [clouds[0]], list(zip(members, clouds, strict=True))[1:]
    for anchor in anchors:  # which grows, so that a placing can join through another
        for entry in waiting.copy():
            photos, (points, descriptors) = entry
            if (motion := find_motion((points, descriptors), anchor)) is not None:
                poses = model.poses[photos] @ np.linalg.inv(motion)
                poses[:, :3] *= np.cbrt(np.linalg.det(motion))
                result.poses[photos], result.groups[photos] = poses, 0
                anchors.append((points @ motion[:3, :3].T + motion[:3, 3], descriptors))
                waiting = [other for other in waiting if other is not entry]
    return result


def find_motion(cloud: Cloud, anchor: Cloud) -> np.ndarray | None:
    """The similarity [4, 4] that lays `cloud` on `anchor`, by RANSAC."""
    if min(len(cloud[0]), len(anchor[0])) < OPTIONS.join_points:
        return None
    source, target = _pairs(cloud, anchor)
    sizes = [np.median(np.linalg.norm(points - np.median(points, 0), axis=1)) for points in (cloud[0], anchor[0])]
    triples = np.random.default_rng(0).integers(len(source), size=(OPTIONS.join_trials, 3))
    # A similarity stretches all three sides alike, which rules out most triples at little cost.
    sides = [np.linalg.norm(p[triples] - p[np.roll(triples, 1, 1)], axis=2) for p in (source, target)]
    stretch = np.log((sides[1] + 1e-12) / (sides[0] + 1e-12) * sizes[0] / sizes[1])
    fit = (np.ptp(stretch, axis=1) < 0.06) & (np.abs(stretch[:, 0]) < 0.7) & (sides[1].min(1) > 0.2 * sizes[1])
    triples = triples[fit][:2000]
    if not len(triples):
        return None

    def agreeing(motions: np.ndarray) -> np.ndarray:
        moved = source @ motions[..., :3, :3].swapaxes(-1, -2) + motions[..., None, :3, 3]
        return np.linalg.norm(moved - target, axis=-1) < OPTIONS.join_error * sizes[1]

    inliers = max(agreeing(_similarity(source[triples], target[triples])), key=np.sum)
    for _ in range(4):
        if inliers.sum() < 3:
            return None
        motion = _similarity(source[inliers], target[inliers])
        inliers = agreeing(motion)
    # One spot is often found several times over.
    spots = np.unique(np.rint(target[inliers] / (OPTIONS.join_error * sizes[1])), axis=0)
    return motion if len(spots) >= OPTIONS.join_points else None


def _cloud(model: Sparse, photos: np.ndarray, features: list[Features]) -> Cloud:
    sums, counts = np.zeros((len(model.points), 128), np.float32), np.zeros(len(model.points))
    for photo in photos:
        point, _, feature = model.observations[model.observations[:, 1] == photo].T
        sums[point] += features[photo].unit_descriptors()[feature]
        counts[point] += 1
    chosen = np.flatnonzero(subject_points(model, photos))
    chosen = chosen[np.argsort(-counts[chosen], kind="stable")[: OPTIONS.join_cloud]]
    return model.points[chosen], sums[chosen] / np.maximum(np.linalg.norm(sums[chosen], axis=1, keepdims=True), 1e-9)


def _pairs(cloud: Cloud, anchor: Cloud) -> tuple[np.ndarray, np.ndarray]:
    """The points [K, 3] of each that are most clearly alike."""
    nearest, ratios = [], []
    for descriptors in np.array_split(cloud[1], len(cloud[1]) // 1000 + 1):
        distances = 1 - descriptors @ anchor[1].T
        nearest.append(distances.argmin(1))
        least = np.partition(distances, 3, axis=1)[:, :4]  # against the fourth: the next may be the same spot again
        ratios.append(least.min(1) / np.maximum(least[:, 3], 1e-6))
    best = np.argsort(np.concatenate(ratios), kind="stable")[: OPTIONS.join_pairs]
    return cloud[0][best], anchor[0][np.concatenate(nearest)[best]]


def _similarity(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """[..., 4, 4] from points [..., K, 3], by Umeyama's least squares."""
    start, end = source.mean(-2, keepdims=True), target.mean(-2, keepdims=True)
    left, spread, right = np.linalg.svd((target - end).swapaxes(-1, -2) @ (source - start))
    sign = np.ones_like(spread)
    sign[..., 2] = np.linalg.det(left @ right)
    scale = (spread * sign).sum(-1) / np.maximum(((source - start) ** 2).sum((-1, -2)), 1e-30)
    motion = np.zeros((*source.shape[:-2], 4, 4))
    motion[..., :3, :3] = scale[..., None, None] * (left * sign[..., None, :]) @ right
    motion[..., :3, 3] = (end - start @ motion[..., :3, :3].swapaxes(-1, -2))[..., 0, :]
    motion[..., 3, 3] = 1
    return motion
