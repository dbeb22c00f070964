"""Spots that two posed pictures share, for judging a capture. Solving poses has its own matching."""

from collections.abc import Sequence

import cv2
import numpy as np

from ...geometry.camera import Camera
from ..options import OPTIONS


def match_spots(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pixel positions [N, 2] in each of two uint8 RGB pictures."""
    sift = cv2.SIFT.create(OPTIONS.spot_count, contrastThreshold=OPTIONS.spot_contrast)
    greys = (cv2.cvtColor(np.ascontiguousarray(picture), cv2.COLOR_RGB2GRAY) for picture in (first, second))
    (spots, looks), (other_spots, other_looks) = (sift.detectAndCompute(x, np.empty(0, np.uint8)) for x in greys)
    pairs = cv2.BFMatcher().knnMatch(looks, other_looks, k=2) if min(len(spots), len(other_spots)) > 1 else []
    clear = [a for a, b in pairs if a.distance < OPTIONS.spot_ratio * b.distance]
    both = np.array(sorted({(*spots[a.queryIdx].pt, *other_spots[a.trainIdx].pt) for a in clear})).reshape(-1, 4) + 0.5
    return both[:, :2], both[:, 2:]


def fit_the_poses(first: Camera, second: Camera, spots: np.ndarray, other_spots: np.ndarray) -> np.ndarray:
    """[N] bool: whether the two rays of each match nearly meet."""
    rays, other_rays = first.rays(*spots.T), second.rays(*other_spots.T)
    normals = np.cross(second.position - first.position, rays)
    miss = np.abs((normals * other_rays).sum(axis=1)) * second.fx
    return miss < OPTIONS.epipolar_tolerance * max(second.width, second.height) * np.linalg.norm(normals, axis=1)


def in_front(first: Camera, second: Camera, spots: np.ndarray, other_spots: np.ndarray) -> np.ndarray:
    """[N] bool: whether each match lies nearer than the place that both cameras aim at."""

    def depth(rays: np.ndarray, other_rays: np.ndarray) -> np.ndarray:
        across = np.cross(rays, other_rays)
        along = (np.cross(second.position - first.position, other_rays) * across).sum(axis=-1)
        return along / np.maximum((across**2).sum(axis=-1), 1e-18)

    return depth(first.rays(*spots.T), second.rays(*other_spots.T)) < depth(first.rotation[2], second.rotation[2])


def partner(index: int, cameras: Sequence[Camera], degrees: float) -> tuple[int, float]:
    """The other camera whose direction differs by most nearly this angle, and by how much it does."""
    forward = np.array([camera.rotation[2] for camera in cameras])
    angles = np.degrees(np.arccos(np.clip(forward @ forward[index], -1, 1)))
    other = int(np.where(np.arange(len(cameras)) == index, np.inf, np.abs(angles - degrees)).argmin())
    return other, float(angles[other])
