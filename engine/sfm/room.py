"""A turntable shows as a room that stands still in the photos while their middle changes."""

from collections.abc import Callable
from functools import cache

import cv2
import numpy as np

from ..capture.develop import spread
from ..jit.threads import in_threads
from .features import Features, detect
from .matching import match
from .options import OPTIONS


class Room:
    """Compares photos that were taken some steps apart. Between those, a walk round the subject changes everything."""

    def __init__(self, reads: list[Callable[[int], np.ndarray]]) -> None:
        """Each of `reads`, in shooting order, gives a photo by its longest side."""
        self._count = len(reads)
        self._gap = max(OPTIONS.room_gap[0], int(OPTIONS.room_gap[1] * len(reads)))
        self._photo = cache(lambda index: reads[index](OPTIONS.room_side))
        self._features: Callable[[int], Features] = cache(lambda index: detect(self._photo(index), OPTIONS.room_count))

    def stands_still(self) -> bool:
        votes, samples = [], spread(range(self._count - self._gap), OPTIONS.room_samples)
        for still, changed in in_threads(lambda index: self._compare(index, [index + self._gap]), samples):
            middle = np.s_[tuple(slice(side // 3, 2 * side // 3) for side in still.shape)]
            turns = changed[middle].sum() > OPTIONS.room_change * still[middle].sum()
            votes.append(turns and still.mean() > OPTIONS.room_share)
        return bool(votes) and np.mean(votes) >= OPTIONS.room_votes

    def subject_regions(self) -> list[np.ndarray]:
        """For each photo [h, w] bool: where it may show what turns, and surely shows no pattern of the room."""
        steps = [sign * step for step in (2, self._gap, 2 * self._gap) for sign in (1, -1)]
        others = ([index + step for step in steps if 0 <= index + step < self._count] for index in range(self._count))
        maps = list(in_threads(self._compare, range(self._count), others))
        blobs = [_main_blob(changed) for _, changed in maps]
        regions = []
        for index, (still, _) in enumerate(maps):
            # A plain side of the subject changes nothing, but the sides before and after it stood about there.
            near = [blob for blob in blobs[max(index - 2, 0) : index + 3] if blob.shape == still.shape]
            outline = cv2.findNonZero(np.any(near, axis=0).astype(np.uint8))
            swept = np.full(still.shape, outline is None, np.uint8)
            if outline is not None:
                cv2.fillConvexPoly(swept, cv2.convexHull(outline), (1,))
            regions.append((_grown(swept, 0.02) > 0) & ~still)
        return regions

    def _compare(self, index: int, others: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """[h, w] bool each: a pattern that one of the other photos has in the same place, and one that none has."""
        grey = _grey(self._photo(index))
        own = _detail(grey)
        contrast = _local(own * own)
        still = np.zeros(grey.shape, bool)
        for other in others:
            if (aligned := self._aligned(index, other)) is not None:
                seen = _detail(aligned)
                energy = (contrast + OPTIONS.room_noise**2) * (_local(seen * seen) + OPTIONS.room_noise**2)
                still |= _local(own * seen) > OPTIONS.room_match * np.sqrt(energy)
        still = _local(still.astype(np.float32)) > 0.5  # without the specks that match by chance
        return still, (contrast > (3 * OPTIONS.room_noise) ** 2) & (_grown(still, 0.01) == 0)

    def _aligned(self, index: int, other: int) -> np.ndarray | None:
        """The other photo in grey, with its room laid over this one's. None unless the camera stayed about in place."""
        first, second = self._features(index), self._features(other)
        pairs = match(first, second)
        here, there = first.positions[pairs[:, 0]] - 0.5, second.positions[pairs[:, 1]] - 0.5
        near = np.linalg.norm(here - there, axis=1) < OPTIONS.room_shift * max(first.size)
        if first.size != second.size or near.sum() < OPTIONS.fewest_matches:
            return None
        warp, inliers = cv2.estimateAffinePartial2D(
            here[near], there[near], ransacReprojThreshold=OPTIONS.room_parallax
        )
        if warp is None or inliers.sum() < OPTIONS.fewest_matches:
            return None
        if np.linalg.norm(warp[:, 0] - (1, 0)) > OPTIONS.room_shift:  # turned or scaled, as a table seen from above is
            return None
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        aligned = cv2.warpAffine(_grey(self._photo(other)), warp, first.size, None, flags, cv2.BORDER_REPLICATE)
        if np.median(np.linalg.norm(here - there, axis=1)[near][inliers[:, 0] > 0]) < 0.5:
            return aligned
        # In the hand, near and far things shift differently.
        method = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_MEDIUM)
        flow = method.calc(_grey(self._photo(index)), aligned, None)  # type: ignore[call-overload]
        source = flow + np.stack(np.meshgrid(*map(np.arange, first.size)), axis=-1).astype(np.float32)
        return cv2.remap(aligned, source, None, cv2.INTER_LINEAR)  # type: ignore[call-overload]


def _grey(photo: np.ndarray) -> np.ndarray:
    return cv2.cvtColor(np.ascontiguousarray(photo), cv2.COLOR_RGB2GRAY)


def _local(values: np.ndarray) -> np.ndarray:
    return cv2.blur(values, (OPTIONS.room_window,) * 2)


def _detail(grey: np.ndarray) -> np.ndarray:
    values = grey.astype(np.float32)
    return cv2.GaussianBlur(values, (0, 0), 0.7) - cv2.GaussianBlur(values, (0, 0), 2)


def _grown(mask: np.ndarray, share: float) -> np.ndarray:
    return cv2.dilate(mask.astype(np.uint8), np.ones((2 * round(share * max(mask.shape)) + 1,) * 2, np.uint8))


def _main_blob(changed: np.ndarray) -> np.ndarray:
    count, parts = cv2.connectedComponents(_grown(changed, 0.01))
    sizes = np.bincount(parts[changed], minlength=count)
    return changed & (sizes > 0.2 * sizes.max())[parts]
