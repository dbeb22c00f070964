"""Whether the focal length that the user gave can be the camera's."""

import math
from collections.abc import Sequence
from statistics import median

from ..images.exif import FULL_FRAME_DIAGONAL, Exif
from ..options import OPTIONS


def focal_length_doubts(given: float, notes: Sequence[Exif]) -> list[str]:
    """A wrong one squashes or stretches the shape, and yet can fit the photos well. `given` is 0 for none."""
    noted = [exif.focal_per_diagonal * FULL_FRAME_DIAGONAL for exif in notes if exif.focal_per_diagonal]
    if not (given and noted) or abs(math.log(given / median(noted))) < math.log(OPTIONS.focal_doubt):
        return []
    return [
        f"The given focal length, {given:g} mm, is far from the camera's own {median(noted):.0f} mm, so the shape may "
        "be distorted. Leave it at 0 unless you have measured it."
    ]
