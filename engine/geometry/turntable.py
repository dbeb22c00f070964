"""Seen from a subject on a turntable, a camera on a tripod goes round a circle, and one angle places each photo."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from .options import OPTIONS


@dataclass(frozen=True, eq=False)
class Axis:
    direction: np.ndarray  # [3], unit
    point: np.ndarray  # [3]

    def turned(self, pose: np.ndarray, angle: float) -> np.ndarray:
        """A world-to-camera `pose` [4, 4] after the subject has turned by so many radians."""
        motion = np.eye(4)
        motion[:3, :3] = Rotation.from_rotvec(angle * self.direction).as_matrix()
        motion[:3, 3] = self.point - motion[:3, :3] @ self.point
        return pose @ motion


@dataclass(frozen=True, eq=False)
class Circle:
    axis: Axis
    pose: np.ndarray  # [4, 4] world to camera, at angle 0
    photos: list[int]  # those that lie on it, in order

    @classmethod
    def through(cls, poses: Mapping[int, np.ndarray], photos: list[int]) -> Circle:
        """The axis is the line that all these cameras see in the same place."""
        chosen = np.array([poses[photo] for photo in photos])
        mean = chosen.mean(0)
        left, _, right = np.linalg.svd(mean[:3, :3])
        offsets = (chosen - mean)[:, :3].reshape(-1, 4)
        middle = np.mean([-pose[:3, :3].T @ pose[:3, 3] for pose in chosen], axis=0)
        across = right[1:].T  # [3, 2]
        point = middle + across @ np.linalg.lstsq(offsets[:, :3] @ across, -offsets @ [*middle, 1], rcond=None)[0]
        pose = chosen[0].copy()
        pose[:3, :3] = Rotation.from_rotvec(np.cross(pose[:3, :3] @ right[0], left[:, 0])).as_matrix() @ pose[:3, :3]
        pose[:3, 3] = mean[:3] @ [*point, 1] - pose[:3, :3] @ point
        return cls(Axis(right[0], point), pose, photos)

    def angles(self, poses: np.ndarray) -> np.ndarray:
        """[N] radians of poses [N, 4, 4]."""
        return Rotation.from_matrix(self.pose[:3, :3].T @ poses[:, :3, :3]).as_rotvec() @ self.axis.direction

    def misses(self, poses: np.ndarray) -> np.ndarray:
        """[N] degrees by which poses [N, 4, 4] see the axis elsewhere."""
        offsets, point = (poses - self.pose)[:, :3], np.append(self.axis.point, 1)
        tilts = np.linalg.norm(offsets[:, :, :3] @ self.axis.direction, axis=1)
        shifts = np.linalg.norm(offsets @ point, axis=1) / max(float(np.linalg.norm(self.pose[:3] @ point)), 1e-30)
        return np.degrees(np.maximum(tilts, shifts))


def find_circles(poses: Mapping[int, np.ndarray]) -> list[Circle]:
    """Among world-to-camera poses [4, 4] by their place in the shooting order."""
    circles, free = [], sorted(poses)
    while len(free) >= OPTIONS.circle_photos:
        stride, stack = max(1, len(poses) // 40), np.array([poses[photo] for photo in free])
        best: list[int] = []
        for start in range(0, len(free) - 2 * stride, stride):
            photos = free[start : start + 2 * stride + 1 : stride]
            for _ in range(4):  # each fit reaches further round
                near = Circle.through(poses, photos).misses(stack) < OPTIONS.circle_tolerance
                photos = [photo for photo, on in zip(free, near, strict=True) if on]
                if len(photos) < 3:
                    break
            best = max(best, photos, key=len)
        if len(best) < OPTIONS.circle_photos:
            break
        circle, between = Circle.through(poses, best), sum(best[0] <= photo <= best[-1] for photo in poses)
        turn = np.ptp(circle.angles(np.array([poses[photo] for photo in best])))
        if 2 * len(best) > between and turn > np.radians(OPTIONS.circle_turn):  # a hand meets a circle now and then
            circles.append(circle)
        free = [photo for photo in free if photo not in best]
    return sorted(circles, key=lambda circle: circle.photos[0])


def guess_poses(poses: Mapping[int, np.ndarray], count: int) -> dict[int, tuple[np.ndarray, Axis]]:
    """For those of `count` photos that have no pose but belong to a circle: where even steps would put them."""
    guesses: dict[int, tuple[np.ndarray, Axis]] = {}
    for circle in find_circles(poses):
        photos = np.array(circle.photos)
        turns, gaps = np.diff(circle.angles(np.array([poses[photo] for photo in photos]))), np.diff(photos)
        step = np.median(((turns + np.pi) % (2 * np.pi) - np.pi) / gaps)
        turns += 2 * np.pi * np.rint((step * gaps - turns) / (2 * np.pi))
        angles = circle.angles(poses[circle.photos[0]][None])[0] + np.append(0, np.cumsum(turns))
        wanted = [photo for photo in range(photos[0], photos[-1]) if photo not in poses]
        spare = round((2 * np.pi - np.ptp(angles)) / max(abs(step), 1e-3))  # photos until the turn is whole
        for photo, direction in ((photos[-1] + 1, 1), (photos[0] - 1, -1)):
            while spare > 1 and 0 <= photo < count and photo not in poses and photo not in guesses:
                wanted.append(int(photo))
                photo, spare = photo + direction, spare - 1
        for photo in wanted:
            angle = np.interp(photo, photos, angles) + step * (photo - np.clip(photo, photos[0], photos[-1]))
            guesses[photo] = circle.axis.turned(circle.pose, angle), circle.axis
    return guesses
