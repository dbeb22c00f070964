"""A click where one photo's mask differs from what all the others agree on."""

import numpy as np
from scipy import ndimage

from ...geometry.hull import signed_distance
from ..background import blur
from ..edges import spread_to_edges
from ..options import OPTIONS
from .masking import Masking, Spot, as_bytes
from .options import CLICKS
from .regions import Colors, piece_at


def mend_strays(masking: Masking, spot: Spot, subject: bool) -> Masking:
    """Fills the clicked gap, or wipes the clicked blot, and those of its colour in the other photos."""
    photos, masks, sign = masking.photos, list(masking.masks), 1 if subject else -1

    def strays(index: int) -> tuple[np.ndarray, np.ndarray]:
        """Where the mask differs from the hull in that way [H, W], and how far that is from the hull's outline."""
        depth = sign * signed_distance(masking.hull.silhouette(photos.cameras[index]))
        return (depth > 0) & (~masking.open(index) if subject else masking.shown(index)), depth

    wrong, depth = strays(spot.photo)
    clicked = piece_at(wrong & (depth > 1), spot.pixel)
    colors = Colors([(photos.picture(spot.photo), clicked, (depth < 0) & (depth > -5 * OPTIONS.hull_error))])
    for index in range(len(masks)):
        (wrong, depth), picture = strays(index), photos.picture(index)
        pieces, count = ndimage.label(wrong & (depth > OPTIONS.hull_error))
        alike = ndimage.mean(colors.log_odds(picture), pieces, range(1, count + 1)) > CLICKS.sure_color if count else []
        chosen = np.r_[False, alike].astype(bool)[pieces] | (clicked if index == spot.photo else False)
        if chosen.any():
            near = signed_distance(chosen) > -2 * OPTIONS.hull_error
            odds = np.where(chosen, 3, spread_to_edges(depth.clip(-3, 3), picture.color))
            share = photos.enlarged(index, blur(((odds > 0) & near).astype(np.float32), 0.5))
            masks[index] = as_bytes((1 - share) * masks[index] / 255 + share * subject)
    return Masking(photos, masks, masking.hidden)
