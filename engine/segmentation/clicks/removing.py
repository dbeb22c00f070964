"""A click on what is not the subject: an object or a stand leaves every mask, and so does table that was left in."""

import numpy as np

from ...geometry.hull import signed_distance
from ...geometry.votes import votes
from ..background import blur
from ..edges import spread_to_edges
from ..options import OPTIONS
from ..voxels import Voxels, main_parts
from .masking import Masking, NotFollowed, Spot, as_bytes, pixels_of
from .options import CLICKS
from .parts import Parts
from .regions import Colors, Outliner, color_regions, piece_at, unusual_region
from .strays import mend_strays

_NO_PART = (
    "No part that could be taken off the subject was found there. Click on the middle of it, in a photo where it "
    "stands free, or use the box."
)


def remove(masking: Masking, spot: Spot, outliner: Outliner) -> Masking:
    photos, hull, shown = masking.photos, masking.hull, masking.shown(spot.photo)
    if signed_distance(hull.silhouette(photos.cameras[spot.photo]))[spot.pixel] < -1:
        return mend_strays(masking, spot, subject=False)
    outlined = outliner.regions(photos, spot.photo, [spot.pixel])
    picture, parts = photos.picture(spot.photo), Parts(masking, spot)
    colored, thin = color_regions(picture, spot), _is_fringe(masking, spot)
    if outlined and shown[outlined[0]].mean() < 0.5:
        return _without_table(masking, spot, outlined[0] & shown)
    if thin and (gap := _like_the_background(masking, spot) & colored[-1])[spot.pixel]:
        return _without_table(masking, spot, gap)
    part = parts.outlined(outlined[:1] if thin else outlined, outliner)
    if part is None:
        part = parts.by_shape([*colored, unusual_region(picture, spot, shown, rarity=0.3)])
        thickness = masking.thickness[hull.filled]
        if thin and (part is None or thickness[part].max() > CLICKS.fringe * thickness.max()):
            # A shadow, most likely, for which no whole object must go.
            shadow = (outlined or colored[1:])[0] & shown
            if signed_distance(shown)[shadow].min(initial=np.inf) > OPTIONS.hull_error:
                raise NotFollowed(_NO_PART)  # Taking it out would only drill a hole.
            return _without_table(masking, spot, shadow)
    if part is None:
        raise NotFollowed(_NO_PART)
    after = without(masking, part := parts.settled(part), solid=True)
    if after.shown(spot.photo)[spot.pixel]:  # The part was clicked through a lid of the hull, which is air then.
        behind = hull.where(part).silhouette(picture.camera)
        return _without_table(after, spot, behind & (outlined or colored[1:])[0]) if behind[spot.pixel] else after
    return after


def without(masking: Masking, part: np.ndarray, solid: bool) -> Masking:
    """The masks without the `part` [N] of their hull. If that is `solid`, it hides what stands behind it."""
    photos, hull, masks, hidden = masking.photos, masking.hull, [], []
    kept = main_parts(hull.where(~part), np.ones(np.count_nonzero(~part)))
    gone = Voxels(hull.corner, hull.step, hull.filled & ~kept.filled)
    for index, camera in enumerate(photos.cameras):
        near, other = kept.depth(camera), gone.depth(camera)
        covered = other < near - CLICKS.skin * hull.step if solid else np.isfinite(other) & np.isinf(near)
        # What the hull misses of a mask, such as a thin part, goes with the side that it is nearer to.
        lead = signed_distance(np.isfinite(near) & ~covered) - signed_distance(covered)
        if not solid:
            lead[signed_distance(covered) < -OPTIONS.hull_error] = 3
        odds = spread_to_edges((lead / 2).clip(-3, 3), photos.picture(index).color)
        share = (0.5 + photos.enlarged(index, blur(odds, 0.5))).clip(0, 1)
        masks.append(as_bytes(masking.masks[index] / 255 * share))
        behind = photos.enlarged(index, signed_distance(np.isfinite(near))) > -1.5
        lost = solid & (masks[-1] < masking.masks[index].astype(int) - 25) & (masks[-1] < 128)
        if solid:  # Its soft edge and its shadow fall on what is behind it.
            lost |= photos.enlarged(index, signed_distance(covered & np.isfinite(near))) > -OPTIONS.hull_error
        hidden.append((masking.hidden[index] | lost) & behind)
    return Masking(photos, masks, hidden)


def _is_fringe(masking: Masking, spot: Spot) -> bool:
    """Whether the spot has little of the hull behind it, as has table that is seen through a gap or around a foot."""
    (rows, columns), _, framed = pixels_of(masking.hull.centres(), masking.photos.cameras[spot.photo])
    clicked = framed & (np.hypot(rows - spot.pixel[0], columns - spot.pixel[1]) < CLICKS.snap)
    thickness = masking.thickness[masking.hull.filled]
    at_edge = signed_distance(masking.shown(spot.photo))[spot.pixel] < 2 * CLICKS.snap
    return bool(at_edge or thickness[clicked].max(initial=0) <= CLICKS.fringe * thickness.max())


def _like_the_background(masking: Masking, spot: Spot) -> np.ndarray:
    """[H, W], what the mask holds in the colours just outside it."""
    picture, inside = masking.photos.picture(spot.photo), signed_distance(masking.shown(spot.photo))
    colors = Colors([(picture, (inside < -1) & (inside > -10 * OPTIONS.hull_error), inside > 1)])
    return (spread_to_edges(colors.log_odds(picture), picture.color) > 0) & (inside > 0)


def _without_table(masking: Masking, spot: Spot, region: np.ndarray) -> Masking:
    """The hull is empty where the photo shows this `region` [H, W], and beside that where others show the like."""
    photos, hull, points = masking.photos, masking.hull, masking.hull.centres()
    region = region.copy()
    region[spot.pixel] = True
    region = piece_at(region, spot.pixel)
    pixels, _, framed = pixels_of(points, photos.cameras[spot.photo])
    through = (signed_distance(region) > -1.5)[pixels] & framed
    thickness = masking.thickness[hull.filled]
    inside = signed_distance(masking.shown(spot.photo))
    table = region | ((inside < 0) & (signed_distance(region) > -3 * OPTIONS.hull_error))
    colors = Colors([(photos.picture(spot.photo), table, (inside > OPTIONS.hull_error) & ~region)])
    pictures = [photos.picture(index) for index in photos.voters]
    alike = [spread_to_edges(colors.log_odds(picture), picture.color) > CLICKS.sure_color for picture in pictures]
    likely = votes(points, [picture.camera for picture in pictures], alike)[1] > OPTIONS.generous
    likely = through | likely & (thickness <= CLICKS.fringe * thickness.max())
    air = main_parts(hull.where(likely), through[likely]).filled[hull.filled] | through
    if air.mean() > CLICKS.most_removed:
        raise NotFollowed(_NO_PART)
    after = without(masking, air, solid=False)
    share = 1 - photos.enlarged(spot.photo, blur(region.astype(np.float32), 0.5))
    after.masks[spot.photo] = np.minimum(after.masks[spot.photo], as_bytes(share))
    return after
