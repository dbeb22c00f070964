"""Photos that are shaken or out of focus, told by how much softer they show the same patches than the others."""

from __future__ import annotations

import numpy as np

from .options import StereoOptions
from .patches import align_patches
from .pictures import Pictures


def find_blurred(
    pictures: Pictures,
    points: np.ndarray,
    normals: np.ndarray,
    views: np.ndarray,
    everywhere: np.ndarray,
    options: StereoOptions,
) -> np.ndarray:
    """[V] the blurred photos that sharp ones can stand in for.

    `views` [N, K] show the patches at `points` [N, 3], and `everywhere` [M, K] places all over the surface.
    """
    found = align_patches(pictures, points, normals, views, options)
    used = found.agreeing >= options.adjusted_agreeing
    views, contrast = views[used], np.where(views >= 0, found.contrast, np.nan)[used]
    softness = contrast / np.nanmedian(contrast, 1, keepdims=True)
    sharpness = np.array(
        [np.median(softness[views == view]) if (views == view).any() else 1.0 for view in range(len(pictures.cameras))]
    )
    blurred = np.zeros(len(sharpness), bool)
    for view in np.argsort(sharpness, kind="stable")[: (sharpness < options.least_sharpness).sum()]:
        shown = everywhere[(everywhere == view).any(1)]
        others = ((shown >= 0) & (shown != view) & ~blurred[shown]).sum(1)
        blurred[view] = (others >= options.stand_ins).sum() >= options.stood_in_for * len(others)
    return blurred
