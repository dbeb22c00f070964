"""A solved model as plain arrays, in which it passes between the solver's process and ours."""

from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from ..geometry.camera import Camera
from .options import OPTIONS


@dataclass(eq=False)
class Sparse:
    """Pixels are those of the features. Every photo has a row, posed or not."""

    groups: np.ndarray  # [N] int; photos with the same number share a world frame, and -1 have no pose
    poses: np.ndarray  # [N, 4, 4] world to camera
    lenses: np.ndarray  # [N, 6] width, height, focal length, cx, cy and the radial term; zeros if unknown
    fixed: np.ndarray  # [N] bool: an earlier run's photos, whose poses and lenses must stay
    tables: np.ndarray  # [N, 4] normal and height of the one under each photo's subject; zeros if it is to be sought
    points: np.ndarray  # [P, 3]
    observations: np.ndarray  # [M, 3] int: the point, the photo, and its feature

    @classmethod
    def unposed(cls, count: int) -> "Sparse":
        poses, nothing = np.tile(np.eye(4), (count, 1, 1)), np.zeros((0, 3))
        lenses, fixed, tables = np.zeros((count, 6)), np.zeros(count, bool), np.zeros((count, 4))
        return cls(np.full(count, -1), poses, lenses, fixed, tables, nothing, nothing.astype(int))

    @property
    def posed(self) -> np.ndarray:
        """The numbers of the photos that are."""
        return np.flatnonzero(self.groups >= 0)

    def known_poses(self) -> dict[int, np.ndarray]:
        return {photo: self.poses[photo] for photo in self.posed.tolist()}

    def camera(self, photo: int) -> Camera:
        width, height, focal, cx, cy, _ = self.lenses[photo]
        return Camera(int(width), int(height), focal, focal, cx, cy, self.poses[photo])

    def seen_by(self, photos: np.ndarray) -> np.ndarray:
        """[P] bool."""
        points = self.observations[np.isin(self.observations[:, 1], photos), 0]
        return np.bincount(points, minlength=len(self.points)) > 0

    def confirmed_points(self) -> np.ndarray:
        """[N] how many of each photo's points two others show too. With one other, a wrong pose fits as well."""
        point, photo, _ = self.observations.T
        return np.bincount(photo[np.bincount(point)[point] > 2], minlength=len(self.groups))

    def unconfirmed(self) -> np.ndarray:
        """The numbers of the photos whose poses may fit by chance."""
        if not len(posed := self.posed):
            return posed
        points, (fewest, share) = self.confirmed_points()[posed], OPTIONS.false_pose
        return posed[points < min(fewest, share * np.median(points))]

    def write(self, path: Path) -> None:
        np.savez(path, *astuple(self))

    @classmethod
    def read(cls, path: Path) -> "Sparse":
        with np.load(path) as archive:
            return cls(*archive.values())
