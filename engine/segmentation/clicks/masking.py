"""All masks at one step of correcting, and the hull that they leave."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...capture.develop import spread
from ...capture.images.pixels import resize
from ...capture.views import View
from ...geometry.camera import Camera
from ...geometry.hull import signed_distance
from ...geometry.votes import votes
from ..background import Picture
from ..options import OPTIONS
from ..unit_scene import UnitScene
from ..voxels import Voxels, main_parts
from .options import CLICKS


class NotFollowed(Exception):
    """Why a correction changes nothing, and what to try, in sentences."""


@dataclass(frozen=True, eq=False)
class Spot:
    """Where a click is in a photo."""

    photo: int
    pixel: tuple[int, int]  # row and column, at the size of analysis
    depth: float | None = None  # if the click was made in space


@dataclass(eq=False)
class Photos:
    """Whole, and not multiplied by their masks."""

    scene: UnitScene
    views: list[View]
    _pictures: dict[int, Picture] = field(default_factory=dict)

    @cached_property
    def cameras(self) -> list[Camera]:
        """In the unit scene, at the size of analysis."""
        return [self.scene.camera(view) for view in self.views]

    @cached_property
    def voters(self) -> list[int]:
        return spread(range(len(self.views)), OPTIONS.teaching_views)

    def picture(self, index: int) -> Picture:
        if index not in self._pictures:
            self._pictures[index] = self.scene.picture(self.views[index])
        return self._pictures[index]

    def reduced(self, index: int, plane: np.ndarray) -> np.ndarray:
        """float32, from the view's size to that of analysis."""
        return resize(plane.astype(np.float32), (self.cameras[index].width, self.cameras[index].height))

    def enlarged(self, index: int, plane: np.ndarray) -> np.ndarray:
        return resize(plane.astype(np.float32), (self.views[index].camera.width, self.views[index].camera.height))

    def standing(self, points: np.ndarray, slack: float) -> np.ndarray:
        """[N] bool, for those that are under no table."""
        above = [table.above(points) > -slack for table in self.scene.region.tables if table]
        return np.all([np.ones(len(points), bool), *above], axis=0)

    def angles(self, index: int, point: np.ndarray) -> np.ndarray:
        """[V] degrees between that photo and each, as seen from the `point`. Infinite where it is out of frame."""
        rays = np.array([camera.position - point for camera in self.cameras])
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        framed = [pixels_of(point[None], camera)[2][0] for camera in self.cameras]
        return np.where(framed, np.degrees(np.arccos((rays @ rays[index]).clip(-1, 1))), np.inf)

    def around(self, index: int, point: np.ndarray, usable: np.ndarray | bool = True) -> list[int]:
        """A few other `usable` [V] photos of the `point` from all sides, each as near as can be to those before it."""
        angles, chosen = {index: self.angles(index, point)}, [index]
        for step in range(CLICKS.asked_photos):
            gaps = np.min([angles[other] for other in chosen], axis=0)
            misses = np.where((gaps > 1) & usable, np.abs(gaps - min(30 + 15 * step, 70)), np.inf)
            if not np.isfinite(misses.min()):
                break
            chosen.append(int(misses.argmin()))
            angles[chosen[-1]] = self.angles(chosen[-1], point)
        return chosen[1:]


@dataclass(eq=False)
class Masking:
    photos: Photos
    masks: list[np.ndarray]  # [H, W] uint8 of each view, 255 on the subject
    hidden: list[np.ndarray]  # [H, W] bool, where something that was removed stands before the subject

    def shown(self, index: int) -> np.ndarray:
        """The mask as bool, at the size of analysis."""
        return self.photos.reduced(index, self.masks[index]) > 127

    def open(self, index: int) -> np.ndarray:
        """Likewise, with the pixels that rule nothing out."""
        valid = self.photos.views[index].valid
        unknown = self.hidden[index] if valid is None else self.hidden[index] | ~valid
        return self.shown(index) | (self.photos.reduced(index, unknown) > 0.5)

    @cached_property
    def hull(self) -> Voxels:
        """Unlike a found subject's, with parts that are far from the middle: the artist may have added them."""
        cameras = [self.photos.cameras[index] for index in self.photos.voters]
        distances = [-signed_distance(self.open(index)) for index in self.photos.voters]
        shown = [self.shown(index).astype(np.float32) for index in self.photos.voters]
        low, high = np.full(3, -CLICKS.reach), np.full(3, CLICKS.reach)
        for side in CLICKS.hull_sides:
            voxels = grid(low, high, side)
            points, rough = voxels.centres(), side != CLICKS.hull_sides[-1]
            # A rough voxel must not be lost for its centre alone.
            slacks = [0.7 * voxels.step * c.fx / np.linalg.norm(c.position) if rough else 0 for c in cameras]
            framed, doubt = votes(points, cameras, [d > slack for d, slack in zip(distances, slacks, strict=True)])
            keep = (framed >= CLICKS.framed * framed.max()) & (doubt < max(OPTIONS.forgiven, 1.2 / len(cameras)))
            keep &= self.photos.standing(points, voxels.step * (1 if rough else 0.5))
            voxels = voxels.where(keep)
            voxels = main_parts(voxels, votes(points[keep], cameras, shown)[1] > (0.3 if rough else 0.5))
            if not voxels.filled.any():
                break
            low, high = voxels.bounds(1.5 * voxels.step)
        return voxels

    @cached_property
    def thickness(self) -> np.ndarray:
        """[X, Y, Z], how many voxels deep each lies in the hull."""
        return ndimage.distance_transform_edt(np.pad(self.hull.filled, 1))[1:-1, 1:-1, 1:-1]


def grid(low: np.ndarray, high: np.ndarray, side: int) -> Voxels:
    """About side³ filled voxels between two corners."""
    step = float(np.prod(high - low) ** (1 / 3) / side)
    return Voxels(low + step / 2, step, np.ones(np.ceil((high - low) / step).astype(int), bool))


def pixels_of(points: np.ndarray, camera: Camera) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
    """Of points [N, 3]: rows and columns [N] inside the picture, depths [N], and which of them it frames [N]."""
    pixels, depths = camera.project(points)
    inside = pixels.clip(0, (camera.width - 1e-3, camera.height - 1e-3))
    columns, rows = inside.astype(int).T
    return (rows, columns), depths, (inside == pixels).all(1) & (depths > 0)


def as_bytes(mask: np.ndarray) -> np.ndarray:
    return np.round(255 * mask.astype(np.float32).clip(0, 1)).astype(np.uint8)
