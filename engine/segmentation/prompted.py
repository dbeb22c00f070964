"""Masks from the pretrained segmenter: prompted by the sparse points first, then by the hull of its own answers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import cv2
import numpy as np
from scipy import ndimage
from scipy.cluster.vq import kmeans2, vq

from ..capture.color.spaces import to_srgb8
from ..capture.views import View
from ..geometry.hull import signed_distance
from .angles import settle_angles
from .appendages import find_appendages
from .edges import spread_to_edges
from .options import OPTIONS
from .outline import fitted_mask
from .pretrained import Embedding, PretrainedSegmenter
from .unit_scene import UnitScene
from .voxels import Voxels


@dataclass(frozen=True, eq=False)
class _Crop:
    """The part of a view that the segmenter looks at."""

    segmenter: PretrainedSegmenter
    embedding: Embedding
    corner: np.ndarray  # [2], left and top
    shape: tuple[int, ...]  # of the view

    @classmethod
    def around(cls, box: np.ndarray, view: View, segmenter: PretrainedSegmenter) -> "_Crop":
        margin, shape = OPTIONS.prompt_margin * np.ptp(box, axis=0).max(), view.color.shape[:2]
        low = np.clip(box[0] - margin, 0, np.subtract(shape[::-1], 2)).astype(int)
        high = np.clip(box[1] + margin, low + 2, shape[::-1]).astype(int)
        color = view.color[low[1] : high[1], low[0] : high[0]].astype(np.float32)
        gain = np.clip(0.8 / max(float(np.percentile(color[::4, ::4], 99)), 1e-6), 1, 8)  # flash photos are dark
        return cls(segmenter, segmenter.embed(to_srgb8(color * gain)), low, shape)

    def holding(self, box: np.ndarray, view: View) -> "_Crop":
        """Itself, unless it cuts the `box` [2, 2]."""
        low, high = box.clip(0, self.shape[::-1]) - self.corner
        return (
            self
            if (low >= 0).all() and (high <= self.embedding.size).all()
            else _Crop.around(box, view, self.segmenter)
        )

    def log_odds(self, box: np.ndarray, clicks: np.ndarray, score: Callable[[np.ndarray], float]) -> np.ndarray:
        """[H, W] of the view, from the readings of a `box` [2, 2] and `clicks` [N, 2] that `score` highest."""
        (left, top), (width, height) = self.corner, self.embedding.size
        corners, readings = (box - self.corner).clip(0, self.embedding.size).ravel().tolist(), []
        # Clicks keep it from choosing a part, but may make it drop a part of another colour that has none.
        for positive in (clicks - self.corner, ()):
            for answer in self.segmenter.readings(self.embedding, positive, (), corners):
                readings.append(np.full(self.shape, -10, np.float32))
                readings[-1][top : top + height, left : left + width] = answer
        return np.mean(sorted(readings, key=score)[-OPTIONS.readings :], axis=0)


class _Answers(NamedTuple):
    masks: list[np.ndarray]  # [H, W] of every view
    hull: Voxels  # of those
    crops: dict[int, _Crop]  # by the number of each view that was asked about
    silhouettes: dict[int, np.ndarray]  # [H, W] bool: the hull's in those


def prompted_masks(
    segmenter: PretrainedSegmenter,
    views: list[View],
    known: list[np.ndarray | None],
    scene: UnitScene,
    report: Callable[[float], None],
) -> tuple[Voxels, Callable[[int], np.ndarray]] | None:
    """The hull, and each view's mask [H, W] by number; those `known` stay. None if the answers agree on no subject."""
    if (first := _first_answers(segmenter, views, known, scene, lambda done: report(0.7 * done))) is None:
        return None
    masks, agreements = list(first.masks), []
    for index, crop in first.crops.items():
        report(0.7 + 0.3 * index / len(views))
        silhouette = first.silhouettes[index]
        agreements.append(_overlap(masks[index] > 0.5, silhouette))
        crop = crop.holding(_box_of(silhouette), views[index]) if silhouette.any() else crop
        masks[index] = _corrected(crop, views[index], signed_distance(silhouette))
    return (first.hull, masks.__getitem__) if np.median(agreements) >= OPTIONS.least_agreement else None


def _first_answers(
    segmenter: PretrainedSegmenter,
    views: list[View],
    known: list[np.ndarray | None],
    scene: UnitScene,
    report: Callable[[float], None],
) -> _Answers | None:
    """To boxes around the sparse points, which widen while the subject fills them. None if they enclose nothing."""
    points, crops = scene.subject_points(), dict[int, _Crop]()
    masks = [np.zeros((0, 0)) if mask is None else mask for mask in known]
    pixels = {index: _framed(views[index], points) for index, mask in enumerate(known) if mask is None}
    prompts = {index: _first_prompt(views[index], own, scene) for index, own in pixels.items()}
    boxes = {index: box for index, (box, _) in prompts.items()}

    def drawn(voxels: Voxels, posed: list[View]) -> dict[int, np.ndarray]:
        return {index: voxels.silhouette(posed[index].camera.in_frame(scene.origin, scene.unit)) for index in boxes}

    for attempt in range(OPTIONS.first_prompts):
        for index, box in boxes.items():
            report(1.0 if attempt else index / len(views))
            crop = crops[index].holding(box, views[index]) if attempt else _Crop.around(box, views[index], segmenter)
            odds = crop.log_odds(box, prompts[index][1], partial(_holds, pixels[index]))
            crops[index], masks[index] = crop, (odds > 0).astype(np.float32)
        cameras = settle_angles(views, masks)[0]
        answers = [replace(view, camera=c, mask=mask) for view, c, mask in zip(views, cameras, masks, strict=True)]
        hull = scene.hull_of(answers, OPTIONS.prompt_dissent, OPTIONS.rough_sides)
        if not hull.filled.any():
            return None
        silhouettes = drawn(hull, answers)
        spans = {index: _box_of(own) for index, own in silhouettes.items() if own.any()}
        if sum(_fills(span, boxes[index]) for index, span in spans.items()) <= OPTIONS.filled_boxes * len(spans):
            break
        boxes |= {index: _loose(np.r_[span, pixels[index]]) for index, span in spans.items()}
    if appendages := find_appendages(answers, hull, scene):
        for index, silhouette in drawn(appendages, answers).items():
            masks[index] = np.maximum(masks[index], signed_distance(silhouette) > -OPTIONS.hull_error)
        answers = [replace(view, mask=mask) for view, mask in zip(answers, masks, strict=True)]
        hull = scene.hull_of(answers, OPTIONS.prompt_dissent, OPTIONS.rough_sides)
        silhouettes = drawn(hull, answers)
    return _Answers(masks, hull, crops, silhouettes)


def _framed(view: View, points: np.ndarray | None) -> np.ndarray:
    """[N, 2] pixels. Seen or hidden, a point of the subject lies inside its outline."""
    pixels = np.zeros((0, 2)) if points is None else view.camera.project(points)[0]
    return pixels[((pixels > 0) & (pixels < (view.camera.width, view.camera.height))).all(1)]


def _first_prompt(view: View, pixels: np.ndarray, scene: UnitScene) -> tuple[np.ndarray, np.ndarray]:
    """A box [2, 2] and clicks [N, 2]."""
    frame = np.array([view.camera.width, view.camera.height])
    if len(pixels) < OPTIONS.clicks:
        return np.outer([0.1, 0.9], frame), view.camera.project(scene.origin[None])[0].clip(0, frame)
    return _loose(pixels), _spread_over(pixels, OPTIONS.clicks)


def _loose(pixels: np.ndarray) -> np.ndarray:
    """A box [2, 2] around the `pixels` [N, 2]."""
    margin = OPTIONS.box_margin * np.ptp(pixels, axis=0).max()
    return np.array([pixels.min(0) - margin, pixels.max(0) + margin])


def _box_of(silhouette: np.ndarray) -> np.ndarray:
    left, top, width, height = cv2.boundingRect(silhouette.astype(np.uint8))
    return np.array([[left, top], [left + width, top + height]])


def _fills(span: np.ndarray, box: np.ndarray) -> bool:
    """Whether the `span` [2, 2] reaches a side of the `box` [2, 2]."""
    return bool((span[0] <= box[0]).any() or (span[1] >= box[1]).any())


def _holds(pixels: np.ndarray, odds: np.ndarray) -> float:
    """High for a reading that covers the `pixels` [N, 2] and leaves little in doubt."""
    covered = odds[tuple(pixels.astype(int).T[::-1])] > 0
    return 3 * covered.sum() / max(len(covered), 1) + _overlap(odds > 1, odds > -1)


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    return np.count_nonzero(first & second) / max(np.count_nonzero(first | second), 1)


def _spread_over(pixels: np.ndarray, count: int) -> np.ndarray:
    """Of `pixels` [N, 2], one from the middle of each of `count` even parts of the area that they cover."""
    cell = max(float(np.ptp(pixels, axis=0).max()) / 50, 1.0)
    pixels = pixels[np.unique((pixels // cell) @ [1, 1e5], return_index=True)[1]].astype(float)
    if len(pixels) <= 4 * count:
        return pixels[[len(pixels) // 2]]
    middles = kmeans2(pixels, pixels[np.linspace(0, len(pixels) - 1, count).astype(int)], 5, minit="matrix")[0]
    return pixels[vq(middles, pixels)[0]]


def _corrected(crop: _Crop, view: View, inside: np.ndarray) -> np.ndarray:
    """Asks again, for each object that the other photos agree on. `inside` [H, W] is pixels within their hull."""
    slack = OPTIONS.hull_error * max(inside.shape) / OPTIONS.analysis_side
    odds = np.full(inside.shape, -10, np.float32)
    parts, count = ndimage.label(inside > 0)
    for part in (parts == number for number in range(1, count + 1)):
        if len(core := np.argwhere(part & (inside > slack))[:, ::-1]):
            found = crop.log_odds(_box_of(part), _spread_over(core, OPTIONS.clicks), partial(_fits, part))
            odds = np.maximum(odds, found)
    # The hull is too large where few photos show a gap or a flat side, so within it it only settles doubt.
    trust = np.interp(inside / slack, (1, 2), OPTIONS.hull_trust)
    odds += trust + OPTIONS.hull_penalty * np.minimum(inside + slack / 2, 0)
    log_color = np.log(view.color.astype(np.float32).clip(0) + OPTIONS.log_offset / 3)
    return fitted_mask(spread_to_edges(odds.clip(-3, 3), log_color), view.color)


def _fits(silhouette: np.ndarray, odds: np.ndarray) -> float:
    return _overlap(odds > 1, silhouette) + _overlap(odds > -1, silhouette)
