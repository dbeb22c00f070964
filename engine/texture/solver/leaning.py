"""Photometric stereo in ordinary light: a slope is bright in the photos whose light leans its way."""

import numpy as np

from ...jit.kernels import serial_kernel
from ...jit.simd import maximum, splat, sqrt, where
from ...jit.threads import for_slices
from . import blocks as b
from . import relief as r
from .blocks import Blocks, get, get_vector, put
from .guides import dot
from .options import LEANING, SolverOptions
from .relief import GreyPhotos, frame_around, new_sights, solve_block


def solve_tilts(photos: GreyPhotos, blocks: Blocks) -> None:
    for_slices(lambda data: _solve(photos, LEANING, data, new_sights(photos)), blocks.data, size=1024)


@serial_kernel
def _solve(photos: GreyPhotos, options: SolverOptions, data: np.ndarray, sights: np.ndarray) -> None:
    """Regresses each photo's share above the others, r, on its light's leans u and v along the surface."""
    for block in range(len(data)):
        count = solve_block(photos, options, data, block, sights)
        across, along, smooth = frame_around(get_vector(data, block, b.SMOOTH))
        total = su = sv = sr = uu = uv = vv = ur = vr = splat(0.0)
        for sight in range(count):
            lean, model = photos.guides.leans[int(sights[sight, r.PHOTO, 0])], get(sights, sight, r.MODEL) + 1e-4
            u, v = dot(across, lean), dot(along, lean)
            share = get(sights, sight, r.VALUE) / model - 1.0
            weight = get(sights, sight, r.WEIGHT) * model * model / get(sights, sight, r.VARIANCE)
            belief = maximum(1.0 - share * share / options.strongest_shade**2, 0.0)
            weight = where(get(sights, sight, r.CLIPPED) < 0.1, weight * belief * belief, 0.0)
            wu, wv = weight * u, weight * v
            total, su, sv, sr = total + weight, su + wu, sv + wv, sr + weight * share
            uu, uv, vv, ur, vr = uu + wu * u, uv + wu * v, vv + wv * v, ur + wu * share, vr + wv * share
        by, firmness = 1.0 / (total + 1e-6), get(data, block, b.FIRMNESS) + total * options.lean_error**2
        uu, uv, vv = uu - su * su * by + firmness, uv - su * sv * by, vv - sv * sv * by + firmness
        ur, vr = ur - su * sr * by, vr - sv * sr * by
        by = 1.0 / maximum(uu * vv - uv * uv, firmness * firmness)
        u, v = (vv * ur - uv * vr) * by, (uu * vr - uv * ur) * by
        length = 1.0 / sqrt(1.0 + u * u + v * v)
        for axis in range(3):
            put(data, block, b.NORMAL + axis, (smooth[axis] + u * across[axis] + v * along[axis]) * length)
