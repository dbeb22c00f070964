"""A click on the subject: a part that was missed, or a neighbour, joins every mask."""

import numpy as np
from scipy.spatial import cKDTree

from ...geometry.hull import signed_distance
from ...geometry.votes import votes
from ..edges import spread_to_edges
from ..options import OPTIONS
from ..outline import fitted_mask
from ..voxels import Voxels, main_parts
from .depth import measure_depth
from .masking import Masking, NotFollowed, Spot, as_bytes, grid, pixels_of
from .options import CLICKS
from .regions import Colors, Outliner, deepest, piece_at, unusual_region
from .removing import without
from .strays import mend_strays

_FLAT = "That spot lies flat on the table or far behind the subject. To keep the table, use --keep-ground."
_NOT_FOUND = "What was clicked could not be found in enough other photos. Click it in a photo that shows all of it."
_LARGEST = 0.4  # of the frame; a larger region is the background


def add(masking: Masking, spot: Spot, outliner: Outliner) -> Masking:
    photos, index = masking.photos, spot.photo
    camera, shown = photos.cameras[index], masking.shown(index)
    if signed_distance(masking.hull.silhouette(camera))[spot.pixel] > 1 and not masking.open(index)[spot.pixel]:
        return mend_strays(masking, spot, subject=True)
    outlined = [
        region for region in outliner.regions(photos, index, [spot.pixel]) if (region & ~shown).mean() < _LARGEST
    ]
    # What is wanted is mostly a whole thing. That ends inside the frame, as the background does not.
    whole = [region for region in outlined if region[2:-2, 2:-2].sum() == region.sum()] or outlined[:1]
    region = (
        max(whole, key=np.count_nonzero) if whole else unusual_region(photos.picture(index), spot, ~masking.open(index))
    )
    region = piece_at(region & ~shown, spot.pixel)
    depth = spot.depth or measure_depth(photos, spot, region)
    if depth is None or not 0 < region.mean() < _LARGEST:
        raise NotFollowed(_FLAT)

    search = _Search(masking, spot, region, depth)
    if outlined:
        search.outline_from_other_sides(outliner)
    part, colors = search.by_color()
    masks, hidden = [], []
    for index, (view, camera) in enumerate(zip(photos.views, photos.cameras, strict=True)):
        mask, inside = masking.masks[index], signed_distance(part.silhouette(camera))
        if inside.max() > 0:
            picture = photos.picture(index)
            odds = 3 * np.sign(signed_distance(own)) if (own := search.answers.get(index)) is not None else None
            odds = (colors.log_odds(picture).clip(-2, 2) if odds is None else odds) + _trust(inside)
            odds = np.maximum(spread_to_edges(odds.clip(-3, 3), picture.color), signed_distance(masking.shown(index)))
            # Fitted together with the old mask, or a seam would stay between the two.
            both = as_bytes(fitted_mask(odds.clip(-3, 3), view.color))
            mask = np.where(photos.enlarged(index, inside) > -2 * OPTIONS.hull_error, np.maximum(mask, both), mask)
        masks.append(mask)
        hidden.append(masking.hidden[index] & (mask < 128))
    return Masking(photos, masks, hidden)


def bring_back(masking: Masking, start: Masking, spot: Spot) -> Masking | None:
    """What earlier clicks took from the `start`, just as it was found. None if the spot is on no such thing."""
    hull, camera = start.hull, masking.photos.cameras[spot.photo]
    points = hull.centres()
    lost = cKDTree(masking.hull.centres()).query(points, distance_upper_bound=CLICKS.skin * hull.step)[0] == np.inf
    (rows, columns), depths, framed = pixels_of(points, camera)
    depth = spot.depth or hull.depth(camera)[spot.pixel]
    clicked = framed & (np.hypot(rows - spot.pixel[0], columns - spot.pixel[1]) < CLICKS.snap)
    clicked &= np.abs(depths - depth) < 2 * CLICKS.skin * hull.step
    back = main_parts(hull.where(lost), clicked[lost]).filled[hull.filled]
    if not back.any():
        return None
    restored = without(start, lost & ~back, solid=True) if (lost & ~back).any() else start
    masks, hidden, part = [], [], hull.where(back)
    for index, (mask, own) in enumerate(zip(masking.masks, restored.masks, strict=True)):
        inside = masking.photos.enlarged(index, signed_distance(part.silhouette(masking.photos.cameras[index])))
        near = inside > -5 * OPTIONS.hull_error
        masks.append(np.where(near, np.maximum(mask, own), mask))
        hidden.append((masking.hidden[index] | near & restored.hidden[index]) & (masks[-1] < 128))
    return Masking(masking.photos, masks, hidden)


def _trust(inside: np.ndarray) -> np.ndarray:
    """Log odds from the pixels [H, W] within the part's outline."""
    return np.clip(OPTIONS.hull_bonus[0] * inside, 0, OPTIONS.hull_bonus[1]) + OPTIONS.hull_penalty * np.minimum(
        inside + 1, 0
    )


class _Search:
    """Carves the space behind a region of one photo down to the thing that it shows."""

    def __init__(self, masking: Masking, spot: Spot, region: np.ndarray, depth: float) -> None:
        self.masking, self.photos, self.spot = masking, masking.photos, spot
        camera = self.photos.cameras[spot.photo]
        pixels = np.argwhere(region) + 0.5
        (row, column), span = (pixels.min(0) + pixels.max(0)) / 2, np.ptp(pixels, axis=0).max() + 4
        self.anchor = camera.position + depth * camera.rays(spot.pixel[1] + 0.5, spot.pixel[0] + 0.5)
        self.radius = span * depth / camera.fx  # twice the thing's: the spot may be at any end of it
        middle = camera.position + depth * camera.rays(column, row)
        space = grid(middle - self.radius, middle + self.radius, CLICKS.part_side)
        self.answers = {spot.photo: region}  # where the thing is known to be, in some photos
        self.space = self._carved(
            space.where(self.photos.standing(space.centres(), space.step / 2)), spot.photo, region
        )

    def outline_from_other_sides(self, outliner: Outliner) -> None:
        """Colours tell the segmenter where to look. Its answer must fit them, and leave what the first photo shows."""
        first, clicked = self.answers[self.spot.photo], self.photos.cameras[self.spot.photo]
        likely = self._in_sight(self._voted(self._learn(self.answers), CLICKS.part_doubts[0]))
        if not likely.filled.any():
            return
        covers = []
        for index, camera in enumerate(self.photos.cameras):
            covers.append(self.masking.shown(index)[pixels_of(likely.centres()[::10], camera)[0]].mean())
        for index in self.photos.around(self.spot.photo, self.anchor, np.array(covers) < np.median(covers) + 0.1):
            camera, free = self.photos.cameras[index], ~self.masking.open(index)
            possible, expected = self.space.silhouette(camera), likely.silhouette(camera) & free
            if not expected.any():
                continue
            best, score = None, CLICKS.least_agreement
            for answer in outliner.regions(self.photos, index, [deepest(expected)]):
                if (answer := answer & free).any():
                    explained = self._carved(likely, index, answer).silhouette(clicked)[first].sum()
                    explained /= max(likely.silhouette(clicked)[first].sum(), 1)
                    if (agreement := (explained * possible[answer].mean()) ** 3) > score:
                        best, score = answer, agreement
            if best is not None:
                self.answers[index] = best
                self.space, likely = (self._carved(voxels, index, best) for voxels in (self.space, likely))

    def by_color(self) -> tuple[Voxels, Colors]:
        """The thing, and its colours, which are learnt better in each round."""
        known = self.answers
        for forgiven in CLICKS.part_doubts:
            colors = self._learn(known)
            # Outlines from several sides have drawn it already, and colours could only spoil that.
            part = self._voted(colors, max(forgiven, OPTIONS.generous) if len(self.answers) > 2 else forgiven)
            if not part.filled.any():
                raise NotFollowed(_NOT_FOUND)
            known = {index: part.silhouette(self.photos.cameras[index]) for index in self.photos.voters[::3]}
            known |= self.answers
        return part, colors

    def _voted(self, colors: Colors, forgiven: float) -> Voxels:
        """The piece of the space at the spot that few of the photos with a free view of it speak against."""
        pictures, points = [self.photos.picture(index) for index in self.photos.voters], self.space.centres()
        cameras, frees = [p.camera for p in pictures], [~self.masking.open(index) for index in self.photos.voters]
        against = [spread_to_edges(colors.log_odds(p), p.color) < CLICKS.sure_color / 6 for p in pictures]
        framed, free = votes(points, cameras, frees)
        doubt = votes(points, cameras, [own & seen for own, seen in zip(against, frees, strict=True)])[1]
        keep = (doubt < forgiven * free) & (framed >= CLICKS.framed) & (free > OPTIONS.forgiven)
        return main_parts(self.space.where(keep), np.linalg.norm(points[keep] - self.anchor, axis=1) < self.radius / 4)

    def _learn(self, known: dict[int, np.ndarray]) -> Colors:
        return Colors([self._example(index, own) for index, own in known.items()])

    def _example(self, index: int, own: np.ndarray) -> tuple:
        inside, free = signed_distance(own), ~self.masking.open(index)
        beside = (inside < -OPTIONS.hull_error) & (inside > -20 * OPTIONS.hull_error)
        return self.photos.picture(index), free & (inside > min(1, inside.max() - 1)), free & beside

    def _in_sight(self, voxels: Voxels) -> Voxels:
        """Those behind the clicked region, and not merely behind the subject."""
        pixels, _, framed = pixels_of(voxels.centres(), self.photos.cameras[self.spot.photo])
        return voxels.where(framed & self.answers[self.spot.photo][pixels])

    def _carved(self, space: Voxels, index: int, answer: np.ndarray) -> Voxels:
        """The subject may hide the thing, so its mask rules nothing out."""
        pixels, _, framed = pixels_of(space.centres(), self.photos.cameras[index])
        return space.where(~framed | (signed_distance(answer | self.masking.open(index)) > -1)[pixels])
