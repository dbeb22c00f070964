"""SIFT features, and which photos are worth matching."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
from scipy.cluster.vq import vq

from ..capture.images.pixels import within
from ..jit.threads import in_threads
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
    cropped: bool = False  # found on the subject alone

    def unit_descriptors(self, count: int | None = None) -> np.ndarray:
        descriptors = self.descriptors[:count].astype(np.float32)
        return descriptors / np.maximum(np.linalg.norm(descriptors, axis=1, keepdims=True), 1.0)


def working_bytes(photos: Iterable[Any]) -> float:
    """What reading the largest of them, by `width` and `height`, and finding its features take."""
    return max((_SIFT_BYTES + 6 * photo.width * photo.height for photo in photos), default=0)


def detect(photo: np.ndarray, count: int = OPTIONS.feature_count) -> Features:
    """The strongest features of an sRGB photo [H, W, 3]; all if `count` is 0."""
    grey = cv2.cvtColor(np.ascontiguousarray(photo), cv2.COLOR_RGB2GRAY)
    sift = cv2.SIFT.create(count, contrastThreshold=OPTIONS.least_contrast, enable_precise_upscale=True)
    keypoints, descriptors = sift.detectAndCompute(grey, None)  # type: ignore[call-overload]
    size = (grey.shape[1], grey.shape[0])
    if not keypoints:
        return Features(np.zeros((0, 2), np.float32), np.zeros((0, 128), np.uint8), size)
    table = np.array([(*k.pt, k.angle, -k.response) for k in keypoints], np.float32)
    order = np.lexsort(table.T)  # OpenCV's own order depends on its threads
    rooted = np.sqrt(descriptors / np.maximum(descriptors.sum(1, keepdims=True), 1.0))
    return Features(table[order, :2] + 0.5, np.clip(rooted[order] * 512 + 0.5, 0, 255).astype(np.uint8), size)


def detect_in(region: np.ndarray, read: Callable[[int], np.ndarray], full_size: tuple[int, int]) -> Features:
    """Features inside `region` [h, w] bool, found on a finer crop but placed as `detect` at `feature_side` would."""
    left, top, width, height = cv2.boundingRect(region.astype(np.uint8) if region.any() else np.ones_like(region, "B"))
    photo = read(min(max(full_size), round(OPTIONS.crop_side * max(region.shape) / max(width, height))))
    size = np.array(photo.shape[1::-1])
    zoom = size / region.shape[::-1]
    low, high = (np.rint(zoom * corner).astype(int) for corner in ((left, top), (left + width, top + height)))
    found = detect(photo[low[1] : high[1], low[0] : high[0]], 0)
    positions = found.positions + low
    columns, rows = np.minimum(positions / zoom, np.subtract(region.shape[::-1], 1)).astype(int).T
    kept = np.flatnonzero(region[rows, columns])[: OPTIONS.feature_count]
    reduced = within(full_size, OPTIONS.feature_side)
    return Features((positions[kept] * reduced / size).astype(np.float32), found.descriptors[kept], reduced, True)


def match(first: np.ndarray, second: np.ndarray, possible: np.ndarray | None = None) -> np.ndarray:
    """Index pairs [M, 2] of unit descriptors that are each other's clear best match among the `possible` [N, K]."""
    if min(len(first), len(second)) < 2:
        return np.zeros((0, 2), np.uint32)
    similarity = first @ second.T
    if possible is not None:
        similarity *= possible
    rows = np.arange(len(first))
    columns = similarity.argmax(1)
    best = similarity[rows, columns]
    mutual = best >= similarity.max(0)[columns]
    similarity[rows, columns] = -1
    clear = 1 - best < OPTIONS.match_ratio**2 * (1 - similarity.max(1))
    if possible is not None:  # with so few rivals, any would be clear
        clear &= best > OPTIONS.least_similarity
    return np.stack([rows, columns], 1)[mutual & clear].astype(np.uint32)


def likely_partners(features: list[Features]) -> list[list[int]]:
    """For each photo, the others that seem to show the same things, best first. Names play no part."""
    quick = [f.unit_descriptors(OPTIONS.quick_count) for f in features]
    summaries = _summaries(features)
    alike = summaries @ summaries.T
    np.fill_diagonal(alike, -np.inf)
    shortlists = np.argsort(-alike, axis=1)[:, : min(OPTIONS.shortlist, len(features) - 1)].tolist()
    pairs = list({(min(i, j), max(i, j)) for i, shortlist in enumerate(shortlists) for j in shortlist})
    counts = dict(zip(pairs, in_threads(lambda pair: len(match(quick[pair[0]], quick[pair[1]])), pairs), strict=True))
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
