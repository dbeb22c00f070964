"""SIFT features, of a photo as it is or as it would look from aside."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cv2
import numpy as np
from scipy.spatial import KDTree

from ..capture.images.pixels import within
from .options import OPTIONS

_SIFT_BYTES = 180 * OPTIONS.feature_side**2  # its pyramid of the doubled photo


@dataclass(frozen=True)
class Sensor:
    """What the mapper knows of a photo besides its features."""

    name: str
    width: int  # at full size
    height: int
    lens: int  # from 1; photos with the same number share their intrinsics
    focal_pixels: float | None  # at full size, if EXIF or the user tells
    focal_is_exact: bool


@dataclass(eq=False)
class Features:
    """Strongest first."""

    positions: np.ndarray  # [N, 2] float32, in the reduced photo, pixel centres at +0.5
    descriptors: np.ndarray  # [N, 128] uint8, RootSIFT times 512
    size: tuple[int, int]  # width and height of the reduced photo
    tilted: bool  # some are of the photo foreshortened, and of its hue

    @cached_property
    def spots(self) -> np.ndarray:
        """[N] the first feature that has the same position as each."""
        _, first, spot = np.unique(self.positions @ np.array([1, 1j]), return_index=True, return_inverse=True)
        return first[spot]

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.positions)

    def unit_descriptors(self, count: int | None = None) -> np.ndarray:
        descriptors = self.descriptors[:count].astype(np.float32)
        return descriptors / np.maximum(np.linalg.norm(descriptors, axis=1, keepdims=True), 1.0)


def working_bytes(photos: Iterable[Any]) -> float:
    """What reading the largest of them, by `width` and `height`, and finding its features take."""
    return max((_SIFT_BYTES + 6 * photo.width * photo.height for photo in photos), default=0)


def detect(photo: np.ndarray, count: int | None, tilted: bool = False) -> Features:
    """The strongest features of an sRGB photo [H, W, 3].

    SIFT loses a surface that turns by more than about 30 degrees, unless it is also described `tilted`. Such a turn
    changes the shading of its relief too, so its hue is then described as well.
    """
    grey = cv2.cvtColor(np.ascontiguousarray(photo), cv2.COLOR_RGB2GRAY)
    size, (positions, descriptors) = (grey.shape[1], grey.shape[0]), _strongest(grey, count, tilted)
    if tilted:
        hue = _hue(photo)
        spots, looks = _strongest(hue, count, tilted)
        spots *= np.divide(size, hue.shape[::-1])
        ranks = np.arange(len(positions)) / (1 - OPTIONS.hue_share), np.arange(len(spots)) / OPTIONS.hue_share
        order = np.argsort(np.concatenate(ranks), kind="stable")[:count]
        positions, descriptors = np.r_[positions, spots][order], np.r_[descriptors, looks][order]
        positions = _gathered(positions) if len(order) else positions
    rooted = np.sqrt(descriptors / np.maximum(descriptors.sum(1, keepdims=True), 1.0))
    return Features(positions, np.clip(rooted * 512 + 0.5, 0, 255).astype(np.uint8), size, tilted)


def feature_count(tilted: bool) -> int:
    return OPTIONS.tilted_count if tilted else OPTIONS.feature_count


def _hue(photo: np.ndarray) -> np.ndarray:
    """[h, w] uint8, reduced: how much redder than its surroundings each pixel is, however it is lit."""
    size = [math.ceil(side * OPTIONS.hue_scale) for side in photo.shape[1::-1]]
    small = cv2.resize(photo.astype(np.float32), size, interpolation=cv2.INTER_AREA)
    redness = np.log(small + OPTIONS.hue_dark) @ np.array([1, -0.5, -0.5], np.float32)
    redness -= cv2.GaussianBlur(redness, (0, 0), OPTIONS.hue_reach * OPTIONS.hue_scale)
    return (128 + OPTIONS.hue_gain * redness).clip(0, 255).astype(np.uint8)


def _strongest(plane: np.ndarray, count: int | None, tilted: bool) -> tuple[np.ndarray, np.ndarray]:
    """Positions [N, 2] and descriptors [N, 128] in `plane` [H, W] uint8."""
    found = [_sift(plane, count)]
    found += [_sift_tilted(plane, count, direction) for direction in (OPTIONS.tilt_directions if tilted else ())]
    table, descriptors = (np.concatenate(column) for column in zip(*found, strict=True))
    order = np.lexsort(table.T)[:count]  # OpenCV's own order depends on its threads
    return table[order, :2] + 0.5, descriptors[order]


def _sift(grey: np.ndarray, count: int | None) -> tuple[np.ndarray, np.ndarray]:
    """[N, 4] column, row, angle and weakness, and the descriptors [N, 128]."""
    sift = cv2.SIFT.create(count or 0, contrastThreshold=OPTIONS.least_contrast, enable_precise_upscale=True)
    keypoints, descriptors = sift.detectAndCompute(grey, None)  # type: ignore[call-overload]
    table = np.array([(*k.pt, k.angle, -k.response) for k in keypoints], np.float32).reshape(-1, 4)
    return table, descriptors if keypoints else np.zeros((0, 128), np.float32)


def _sift_tilted(grey: np.ndarray, count: int | None, direction: float) -> tuple[np.ndarray, np.ndarray]:
    """As `_sift`, of the photo foreshortened in a `direction`, in degrees from its rows."""
    way, last = (
        np.array([np.cos(np.radians(direction)), np.sin(np.radians(direction))]),
        np.subtract(grey.shape[::-1], 1),
    )
    squeeze = np.eye(2) - (1 - OPTIONS.foreshortening) * np.outer(way, way)
    corners = (last * [[0, 0], [0, 1], [1, 0], [1, 1]]) @ squeeze
    size = (np.ptp(corners, axis=0) + 1).astype(int).tolist()
    squeezed = cv2.warpAffine(grey, np.c_[squeeze, -corners.min(0)], size, borderMode=cv2.BORDER_REPLICATE)
    table, descriptors = _sift(squeezed, count)
    table[:, :2] = (table[:, :2] + corners.min(0)) @ np.linalg.inv(squeeze)
    inside = ((table[:, :2] > 0) & (table[:, :2] < last)).all(1)
    return table[inside], descriptors[inside]


def _gathered(positions: np.ndarray) -> np.ndarray:
    """[N, 2] with each spot that several tilts have found in one place, so that its matches make one track."""
    spot = np.arange(len(positions))
    for first, later in sorted(KDTree(positions).query_pairs(OPTIONS.spot_radius)):
        if spot[first] == first and spot[later] == later:
            spot[later] = first
    sums = np.column_stack([np.bincount(spot, values) for values in positions.T])
    return (sums[spot] / np.bincount(spot)[spot, None]).astype(np.float32)


def detect_in(
    region: np.ndarray, read: Callable[[int], np.ndarray], full_size: tuple[int, int], tilted: bool
) -> Features:
    """Features inside `region` [h, w] bool, found on a finer crop but placed as `detect` at `feature_side` would."""
    left, top, width, height = cv2.boundingRect(region.astype(np.uint8) if region.any() else np.ones_like(region, "B"))
    photo = read(min(max(full_size), round(OPTIONS.crop_side * max(region.shape) / max(width, height))))
    size = np.array(photo.shape[1::-1])
    zoom = size / region.shape[::-1]
    low, high = (np.rint(zoom * corner).astype(int) for corner in ((left, top), (left + width, top + height)))
    found = detect(photo[low[1] : high[1], low[0] : high[0]], None, tilted)
    positions = found.positions + low
    columns, rows = np.minimum(positions / zoom, np.subtract(region.shape[::-1], 1)).astype(int).T
    kept = np.flatnonzero(region[rows, columns])[: feature_count(tilted)]
    reduced = within(full_size, OPTIONS.feature_side)
    return Features((positions[kept] * reduced / size).astype(np.float32), found.descriptors[kept], reduced, tilted)
