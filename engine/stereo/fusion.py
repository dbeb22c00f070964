"""The sure depths fused into one solid, with the visual hull where they say nothing."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ..geometry.volume import Volume
from ..jit.kernels import serial_kernel
from ..jit.threads import for_slices, in_threads
from .depths import Depths, height_above
from .options import StereoOptions


def fuse_depths(depths: Depths, hull: Volume, exact_hull: bool, options: StereoOptions) -> Volume:
    """Twice: a false depth that was confirmed by chance ends up buried, but its ray has dug a pit."""
    known, normals = np.flatnonzero(depths.known), depths.normals.copy()
    normals[known[_fused(depths, hull, False, options).at(depths.points[known]) < -options.buried]] = 0
    return _fused(depths._replace(normals=normals), hull, exact_hull, options)


def _fused(depths: Depths, hull: Volume, exact_hull: bool, options: StereoOptions) -> Volume:
    near = hull.distance < options.hull_slack
    sums = np.zeros((near.sum(), 2), np.float32)
    for_slices(partial(_vote, depths, options.truncation * hull.spacing), hull.centres(near), sums)
    total, weight = np.zeros((2, *near.shape), np.float32)
    total[near], weight[near] = sums.T
    # The blur closes the gaps between the rays of a patchy depth map.
    total, weight = in_threads(partial(ndimage.gaussian_filter, sigma=0.8, truncate=2.5), (total, weight))
    prior = hull.distance.clip(-options.truncation, options.truncation)
    # A rough hull yields to several photos altogether, or it would lift the floor of every hollow.
    claim = options.hull_weight / (1 if exact_hull else 1 + weight**2)
    fused = (total * options.truncation + claim * prior) / (weight + claim)
    if exact_hull:  # Where it is about right it is more exact than stereo, which rounds edges off.
        depth = ndimage.gaussian_filter(fused - prior, 1.0, truncate=2.0) / options.exact_hull_reach
        fused = prior + (fused - prior) * (2 * depth - 1).clip(0, 1)
    return replace(hull, distance=np.maximum(fused, prior - 0.5)).tidied(options.speck)


@serial_kernel
def _vote(depths: Depths, truncation: float, points: np.ndarray, sums: np.ndarray) -> None:
    """`sums` [N, 2] gains the weighted distance in truncations, and the weight."""
    for view in range(len(depths.layout)):
        for i in range(len(points)):
            at, height, facing = height_above(depths, view, points[i, 0], points[i, 1], points[i, 2])
            height /= truncation
            if at >= 0 and height > -2 * facing:
                weight = facing * min(1.0, 2 + height / facing) if height < 1 else 0.5
                sums[i, 0] += weight * min(max(height, -1.0), 1.0)
                sums[i, 1] += weight
