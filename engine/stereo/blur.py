"""Photos that are shaken or out of focus, told by how much softer they show the same patches than the others."""

from __future__ import annotations

import logging

import numpy as np

from .options import StereoOptions
from .patches import align_patches
from .pictures import Pictures

log = logging.getLogger(__name__)


def find_blurred(
    pictures: Pictures, points: np.ndarray, normals: np.ndarray, views: np.ndarray, options: StereoOptions
) -> np.ndarray:
    """[V] the blurred photos that sharp ones can stand in for. `views` [N, K] show the patches at `points` [N, 3]."""
    found = align_patches(pictures, points, normals, views, options)
    used = found.agreeing >= options.adjusted_agreeing
    views, contrast = views[used], np.where(views >= 0, found.contrast, np.nan)[used]
    softness = contrast / np.nanmedian(contrast, 1, keepdims=True)
    sharpness = np.array(
        [np.median(softness[views == view]) if (views == view).any() else 1.0 for view in range(len(pictures.cameras))]
    )
    blurred = np.zeros(len(sharpness), bool)
    for view in np.argsort(sharpness, kind="stable")[: (sharpness < options.least_sharpness).sum()]:
        others = ((views >= 0) & (views != view) & ~blurred[views])[(views == view).any(1)].sum(1)
        blurred[view] = (others >= options.adjusted_agreeing).mean() >= options.stood_in_for
    return blurred
