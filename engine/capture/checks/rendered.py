"""Whether pictures are renders, which the fit spares the search for exposures, vignetting and room light.

Taking renders for photographs costs little, and the reverse spoils the materials. So renders must show every sign.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from ..color.spaces import to_srgb8
from ..develop import spread
from ..images.photos import Photo, decode
from ..options import OPTIONS


def judge_pictures(photos: Sequence[Photo], setting: str) -> tuple[bool, str]:
    """Whether they are rendered, and why. `setting` is `Settings.pictures`."""
    if setting != "auto":
        return setting == "rendered", "the setting says so"
    if any(photo.exif.camera or photo.exif.iso or photo.exif.f_number for photo in photos):
        return False, "their EXIF is a camera's"
    if not all(photo.has_alpha for photo in photos):
        return False, "they are not all on a transparent background"
    doubts = [_doubt(photo) for photo in spread(photos, OPTIONS.examined_photos)]
    if 2 * doubts.count("") > len(doubts):
        return True, "their alpha has a renderer's edge and hides nothing, and they show no sensor noise"
    return False, max(filter(None, doubts), key=doubts.count)


def _doubt(photo: Photo) -> str:
    """What speaks against a render, if anything does."""
    pixels = decode(photo)
    if (alpha := pixels.coverage()) is None:
        return "they are not all on a transparent background"
    levels = to_srgb8(pixels.linear())
    if cv2.meanStdDev(levels, mask=_well_inside(alpha == 0))[1].max() > OPTIONS.hidden_contrast:
        return "a background lies under their alpha"

    inside = (alpha > 0.5).astype(np.uint8)
    outline = np.count_nonzero(inside - cv2.erode(inside, np.ones((3, 3), np.uint8)))
    ramp = np.count_nonzero((alpha > 0.02) & (alpha < 0.98)) / max(outline, 1)
    if not OPTIONS.render_ramp[0] < ramp < OPTIONS.render_ramp[1]:
        return "the edge of their alpha is harder or softer than a renderer's"

    # Immerkær's filter: shading and straight edges give 0, and white noise keeps its strength.
    second_difference = np.array([1, -2, 1]) / np.sqrt(6)
    grain = cv2.sepFilter2D(levels, cv2.CV_32F, second_difference, second_difference)
    brightest, (black, white) = levels.max(axis=2), OPTIONS.telling_levels
    telling = _well_inside((alpha > 0.99) & (brightest > black) & (brightest < white)) > 0
    variances = cv2.blur((grain**2).mean(axis=2), (5, 5))[telling]
    if not len(variances) or np.percentile(variances, 2) > OPTIONS.render_noise**2:
        return "no part of them is free of noise"
    return ""


def _well_inside(area: np.ndarray) -> np.ndarray:
    return cv2.erode(area.astype(np.uint8), np.ones((7, 7), np.uint8))
