"""Cutting what was clicked off the hull."""

from collections.abc import Iterator

import numpy as np
from scipy import ndimage

from ...capture.develop import spread
from ...geometry.hull import signed_distance
from ..edges import spread_to_edges
from ..options import OPTIONS
from ..voxels import main_parts
from .cuts import Cutter
from .masking import Masking, Spot, pixels_of
from .options import CLICKS
from .regions import Colors, Outliner, deepest


class Parts:
    """A part is [N] bool, in the order of the hull's `centres`."""

    def __init__(self, masking: Masking, spot: Spot) -> None:
        self.masking, self.spot, self.hull = masking, spot, masking.hull
        self.points, self.cutter = self.hull.centres(), Cutter(self.hull)
        self._answers: dict[int, np.ndarray] = {}  # the segmenter's outlines of the part, by photo
        self._seen: dict[int, tuple] = {}
        self._widest, self._deep = CLICKS.widest_cut, False
        self.clicked = self._clicked_voxel()

    def outlined(self, regions: list[np.ndarray], outliner: Outliner) -> np.ndarray | None:
        """Of the region that comes off most cleanly. Where it touches the rest, a few more photos are asked."""
        tried = [(self._cut(self._wishes(self.spot.photo, region)), region) for region in regions]
        if not (tried := [(part, own) for part, own in tried if self._is_part(part, self._widest_for(own))]):
            return None
        part, region = min(tried, key=lambda pair: max(self.cutter.width(pair[0]), CLICKS.clean_cut))
        self._widest = self._widest_for(region)
        if self.cutter.width(part) > CLICKS.widest_cut:  # Only its skin came off, as with a stub of a stand.
            self._deep = True
            if not self._is_part(part := self._cut(self._wishes(self.spot.photo, region))):
                return None
        if self.cutter.width(part) > CLICKS.narrow_cut:  # It may be no more than the label of a bottle.
            whole = self.by_shape([], CLICKS.narrow_cut)
            if whole is not None and whole[part].mean() > 0.8 and whole.sum() < CLICKS.most_growth * part.sum():
                return whole
        self._answers[self.spot.photo], wishes = region, self._wishes(self.spot.photo, region)
        photos = self.masking.photos
        for index in photos.around(self.spot.photo, self.points[part].mean(0)) if self.cutter.width(part) else ():
            expected = self._in_front(part, [index])[0][0]
            if not expected.any():
                continue
            shown, answers = self.masking.shown(index), outliner.regions(photos, index, [deepest(expected)])
            overlaps = [(answer & expected).sum() / (answer & shown | expected).sum() for answer in answers]
            if max(overlaps, default=0) > CLICKS.least_agreement:
                self._answers[index] = answers[int(np.argmax(overlaps))]
                wishes += self._wishes(index, self._answers[index])
                part = better if self._is_part(better := self._cut(wishes)) else part
        return part

    def settled(self, part: np.ndarray) -> np.ndarray:
        """With its seam where the colours of the two sides put it, and with what only hung on it, such as a handle.

        A hull fills the nook between things that touch. A voxel there goes if photos show the part through it.
        """
        photos = self.masking.photos
        asked = sorted({*spread(photos.voters, CLICKS.colored_photos), *self._answers})
        for _ in range(CLICKS.seam_rounds if self.cutter.width(part) and not self._deep else 0):
            fronts, depths = self._in_front(part, asked)
            sides = [
                signed_distance(self._answers.get(index, front)) for index, front in zip(asked, fronts, strict=True)
            ]
            shown = [signed_distance(self.masking.shown(index)) > 1 for index in asked]
            pictures = [photos.picture(index) for index in asked]
            colors = Colors(
                [(p, own & (s > 2), own & (s < -2)) for p, s, own in zip(pictures, sides, shown, strict=True)]
            )
            wishes = np.where(part, 0, -round(CLICKS.seam_share * len(asked)))
            for index, picture, side, own, depth in zip(asked, pictures, sides, shown, depths, strict=True):
                odds = side if index in self._answers else spread_to_edges(colors.log_odds(picture), picture.color)
                pixels, distances, front = self._sight(index)
                through = distances < depth[pixels] + CLICKS.skin * self.hull.step
                wishes += through & (own & (odds > CLICKS.sure_color))[pixels]
                wishes -= front & (own & (odds < -CLICKS.sure_color))[pixels]
            # Where the colours are alike, they say nothing, and the shape's word stands.
            wishes += (
                part & ~ndimage.maximum_filter(self.hull.where(~part).filled, 2 * CLICKS.block + 1)[self.hull.filled]
            )
            part = better if self._is_part(better := self._cut(wishes)) else part
        rest = ndimage.label(self.hull.where(~part).filled, np.ones((3, 3, 3)))[0][self.hull.filled]
        sizes, ends = np.bincount(rest), self.cutter.pairs
        touched = np.bincount(rest[ends[:, part[ends[0]] != part[ends[1]]]].ravel(), minlength=len(sizes)) > 0
        return part | (touched & (sizes < min(CLICKS.appendage * sizes[0], sizes[1:].max())))[rest]

    def by_shape(self, regions: list[np.ndarray], widest: float = CLICKS.widest_cut) -> np.ndarray | None:
        """The smallest part that hangs on the rest by a neck, else the one that hangs on it least."""
        wishes = [*self._necks(), *(self._wishes(self.spot.photo, region) for region in regions)]
        parts = [part for part in map(self._cut, wishes) if self._is_part(part, widest)]
        return min(parts, key=lambda part: (max(self.cutter.width(part), CLICKS.narrow_cut), part.sum()), default=None)

    def _clicked_voxel(self) -> int:
        """The first on the click's ray, but for a thin lid that the hull has put on a hollow in front."""
        (rows, columns), depths, _ = self._sight(self.spot.photo)
        misses = np.where(
            np.isfinite(depths), np.hypot(rows - self.spot.pixel[0], columns - self.spot.pixel[1]), np.inf
        )
        ray = np.flatnonzero(misses <= misses.min() + CLICKS.snap / 2)
        ray, thickness = ray[depths[ray].argsort()], self.masking.thickness[self.hull.filled]
        stretches = np.split(ray, np.flatnonzero(np.diff(depths[ray]) > 3 * self.hull.step) + 1)
        least = min(CLICKS.lid, thickness[ray].max())
        return int(next(stretch for stretch in stretches if thickness[stretch].max() >= least)[0])

    def _widest_for(self, region: np.ndarray) -> float:
        """What stands out against the background is no print, however broadly it is attached."""
        rim = np.abs(signed_distance(region)) < 1
        free = signed_distance(self.masking.shown(self.spot.photo))[rim] < OPTIONS.hull_error
        return np.inf if free.size and free.mean() > CLICKS.standing_out else CLICKS.widest_cut

    def _necks(self) -> Iterator[np.ndarray]:
        """Wishes for the thick piece that is nearest to the click, against the others, for ever thicker necks."""
        filled, thickness = self.hull.filled, self.masking.thickness
        gaps = np.linalg.norm(self.points - self.points[self.clicked], axis=1) / self.hull.step
        for radius in (0, *np.geomspace(1.5, max(0.8 * thickness.max(), 1.5), 6)):
            cores = ndimage.label(thickness > radius, np.ones((3, 3, 3)))[0][filled]
            nearest = int(np.where(cores > 0, gaps, np.inf).argmin())
            if gaps[nearest] <= 2 * radius + 1:
                yield 10 * np.where(cores == cores[nearest], 1, -np.sign(cores))
            elif cores.any():  # The clicked part is thinner than that, as a stalk or a plate is.
                thin = ndimage.distance_transform_edt(thickness <= radius)[filled] > radius + 1
                own = main_parts(self.hull.where(thin), (gaps < radius)[thin]).filled[filled]
                yield 10 * (own.astype(int) - np.sign(cores))

    def _in_front(self, part: np.ndarray, indices: list[int]) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """For these photos: where they show the part [H, W], and its depth [H, W]."""
        own, rest, cameras = self.hull.where(part), self.hull.where(~part), self.masking.photos.cameras
        depths = [own.depth(cameras[index]) for index in indices]
        return [depth < rest.depth(cameras[index]) for index, depth in zip(indices, depths, strict=True)], depths

    def _sight(self, index: int) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        """Each voxel's pixel, its depth, which is infinite out of frame, and whether the photo shows it."""
        if index not in self._seen:
            camera = self.masking.photos.cameras[index]
            (rows, columns), depths, framed = pixels_of(self.points, camera)
            pixels, depths = (rows.astype(np.int16), columns.astype(np.int16)), np.where(framed, depths, np.inf)
            front = depths < self.hull.depth(camera)[pixels] + CLICKS.skin * self.hull.step
            self._seen[index] = pixels, depths.astype(np.float32), front
        return self._seen[index]

    def _wishes(self, index: int, region: np.ndarray) -> np.ndarray:
        """[N]. Near the region's outline, the hull is too rough to tell which voxel a pixel shows."""
        (pixels, depths, front), camera = self._sight(index), self.masking.photos.cameras[index]
        inside, shown, own = signed_distance(region)[pixels], self.masking.shown(index)[pixels], front
        if self._deep:  # It is taken to be as deep as it is wide.
            own = depths < self.hull.depth(camera)[pixels] * (1 + 2 * max(inside.max(), 0) / camera.fx)
        return CLICKS.vote * shown * ((own & (inside > 1)).astype(int) - (front & (inside < -OPTIONS.hull_error)))

    def _cut(self, wishes: np.ndarray) -> np.ndarray:
        """Only the piece with the click on it."""
        part = self.cutter.cut(wishes)
        near = np.linalg.norm(self.points - self.points[self.clicked], axis=1) <= CLICKS.skin * self.hull.step
        return main_parts(self.hull.where(part), near[part]).filled[self.hull.filled]

    def _is_part(self, part: np.ndarray, widest: float = 0.0) -> bool:
        return 0 < part.mean() < CLICKS.most_removed and self.cutter.width(part) < (widest or self._widest)
