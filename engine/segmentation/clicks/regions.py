"""What a click points at in its own photo: by the pretrained segmenter where that is installed, and by colour."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import cv2
import numpy as np
from scipy import ndimage

from ...capture.color.spaces import to_srgb8
from ...geometry.hull import signed_distance
from ..background import Picture, blur
from ..edges import spread_to_edges
from ..weights import find_weights
from .masking import Photos, Spot
from .options import CLICKS

if TYPE_CHECKING:
    from ..pretrained import PretrainedSegmenter

_OPPONENT = np.array(
    [[1 / 3, 1 / 3, 1 / 3], [3, -3, 0], [1.5, 1.5, -3]]
)  # Shading changes the first, so hue counts more.


class Outliner:
    """The pretrained segmenter, which loads only when it is first asked."""

    @cached_property
    def segmenter(self) -> "PretrainedSegmenter | None":
        if (weights := find_weights()) is None:
            return None
        from ..pretrained import PretrainedSegmenter

        return PretrainedSegmenter(weights)

    def regions(self, photos: Photos, index: int, pixels: Sequence[Sequence[int]]) -> list[np.ndarray]:
        """Things [H, W] bool with these `pixels` (row, column) on them, likeliest first. None without the segmenter."""
        if self.segmenter is None:
            return []
        color = photos.views[index].color.astype(np.float32)
        gain = np.clip(0.8 / max(float(np.percentile(color[::4, ::4], 99)), 1e-6), 1, 8)  # flash photos are dark
        clicks = (np.array(pixels)[:, ::-1] + 0.5) * color.shape[1] / photos.cameras[index].width
        answers = self.segmenter.choices(self.segmenter.embed(to_srgb8(color * gain)), clicks)
        regions = [photos.reduced(index, odds) > 0 for odds in answers]
        return [region for region in regions if region[tuple(np.transpose(pixels))].any()]


def color_regions(picture: Picture, spot: Spot) -> list[np.ndarray]:
    """What has about the colour of the spot and hangs together with it [H, W] bool, from least to most."""
    color = cv2.transform(picture.color, _OPPONENT)
    misfit = np.linalg.norm((blur(color, 1) - blur(color, 1.5)[spot.pixel]) * (0.5, 1, 1), axis=-1)
    regions = []
    for tolerance in CLICKS.tolerances:
        like = (spread_to_edges(np.sign(tolerance - misfit), picture.color) > 0) & picture.valid
        like[spot.pixel] = True
        regions.append(ndimage.binary_fill_holes(piece_at(like, spot.pixel)))
    return regions


def unusual_region(picture: Picture, spot: Spot, free: np.ndarray, rarity: float = 1.0) -> np.ndarray:
    """[H, W] bool. It grows from the spot over the `free` pixels whose colours are rare in the rest of the photo."""
    region = np.zeros(free.shape, bool)
    region[spot.pixel] = True
    for _ in range(CLICKS.growth_rounds):
        inside = signed_distance(region)
        near = inside > -CLICKS.growth
        odds = Colors([(picture, near & free, ~near & free)]).log_odds(picture)
        rare = (
            (spread_to_edges(odds, picture.color) > rarity * CLICKS.sure_color) & free & (inside > -2 * CLICKS.growth)
        )
        region = ndimage.binary_fill_holes(piece_at(rare | (inside > -1), spot.pixel))
    return region


def piece_at(region: np.ndarray, pixel: tuple[int, int]) -> np.ndarray:
    """The connected piece of a bool `region` [H, W] that holds the pixel, if one does."""
    pieces = ndimage.label(region, np.ones((3, 3)))[0]
    return region & (pieces == pieces[pixel])


def deepest(region: np.ndarray) -> tuple[int, int]:
    row, column = np.unravel_index(signed_distance(np.pad(region, 1))[1:-1, 1:-1].argmax(), region.shape)
    return int(row), int(column)


class Colors:
    """Which colours speak for a thing, learnt from examples (a picture, pixels [H, W] on it, pixels beside it)."""

    def __init__(self, examples: Sequence[tuple[Picture, np.ndarray, np.ndarray]]) -> None:
        counts = np.zeros((2, CLICKS.color_bins**3))
        for picture, *sides in examples:
            cells = self._cells(picture)
            counts += [np.bincount(cells[side & picture.valid], minlength=counts.shape[1]) for side in sides]
        shares = counts / np.maximum(counts.sum(1, keepdims=True), 1)
        own, other = ndimage.gaussian_filter(shares.reshape(2, *[CLICKS.color_bins] * 3), (0, 1.0, 0.6, 0.6)) + 1e-5
        self._odds = np.log(own / other).clip(-3, 3).astype(np.float32).ravel()

    def log_odds(self, picture: Picture) -> np.ndarray:
        """[H, W]"""
        return self._odds[self._cells(picture)]

    @staticmethod
    def _cells(picture: Picture) -> np.ndarray:
        shares = 0.5 + np.tanh(cv2.transform(picture.color, _OPPONENT) * np.float32(0.35)) / 2.001
        first, second, third = cv2.split((shares * CLICKS.color_bins).astype(np.int32))
        return (first * CLICKS.color_bins + second) * CLICKS.color_bins + third
