"""How far each texel must move along the mesh's normal for the photos to agree on it."""

from typing import Any

import numpy as np

from ...jit.kernels import inline, serial_kernel
from ...jit.simd import LANES, maximum, splat, where
from ...jit.threads import for_slices
from . import blocks as b
from . import guides as g
from . import relief as r
from .blocks import Blocks, get, get_vector, put
from .guides import Guides, dot
from .options import PARALLAX, SolverOptions
from .relief import GreyPhotos, edge_weight, matte_weight, new_sights, solve_block


def measure_parallax(photos: GreyPhotos, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
    """[T] how firmly the photos place each texel, and [T] that times its way outwards."""
    found = np.zeros((len(blocks.data), 2, LANES), np.float32)
    for_slices(lambda *rows: _measure(photos, PARALLAX, *rows, new_sights(photos)), blocks.data, found, size=512)
    return found[:, 0].ravel(), found[:, 1].ravel()


@serial_kernel
def _measure(
    photos: GreyPhotos, options: SolverOptions, data: np.ndarray, found: np.ndarray, sights: np.ndarray
) -> None:
    """Gauss-Newton on the height h, with the albedo a and the tilts u and v eliminated. r is the residual."""
    for block in range(len(data)):
        count = solve_block(photos, options, data, block, sights)
        point, normal = get_vector(data, block, b.POINT), get_vector(data, block, b.SMOOTH)
        albedo, firmness = get(data, block, b.ALBEDO), get(data, block, b.FIRMNESS)
        slope = _pattern_slope(photos.guides, point, normal, sights, count)
        aa = au = av = ah = ar = uu = uv = uh = ur = vv = vh = vr = hh = hr = splat(0.0)
        for sight in range(count):
            lens = g.towards(photos.guides.lenses, int(sights[sight, r.PHOTO, 0]), point)[0]
            a, light = get(sights, sight, r.MODEL), get_vector(sights, sight, r.LIGHT)
            residual, matte = get(sights, sight, r.VALUE) - a, albedo * get(sights, sight, r.MATTE)
            u, v = matte * light[0], matte * light[1]
            h = a * dot(slope, lens) / maximum(dot(lens, normal), 0.3)
            weight = _heard(sights, sight) * edge_weight(options, a, residual)
            wa, wu, wv, wh = weight * a, weight * u, weight * v, weight * h
            aa, au, av, ah, ar = aa + wa * a, au + wa * u, av + wa * v, ah + wa * h, ar + wa * residual
            uu, uv, uh, ur = uu + wu * u, uv + wu * v, uh + wu * h, ur + wu * residual
            vv, vh, vr, hh, hr = vv + wv * v, vh + wv * h, vr + wv * residual, hh + wh * h, hr + wh * residual
        by = 1.0 / (aa + 1e-3)
        uu, uv, uh, ur = uu - au * au * by, uv - au * av * by, uh - au * ah * by, ur - au * ar * by
        vv, vh, vr = vv - av * av * by, vh - av * ah * by, vr - av * ar * by
        hh, hr = hh - ah * ah * by, hr - ah * ar * by
        by = 1.0 / (uu + firmness)
        vv, vh, vr = vv - uv * uv * by, vh - uv * uh * by, vr - uv * ur * by
        hh, hr = hh - uh * uh * by, hr - uh * ur * by
        by = 1.0 / (vv + firmness)
        put(found, block, 0, maximum(hh - vh * vh * by, 0.0))
        put(found, block, 1, hr - vh * vr * by)


@inline
def _heard(sights: np.ndarray, sight: int) -> Any:
    weight = get(sights, sight, r.WEIGHT) * matte_weight(get(sights, sight, r.GLOSS))
    return where(get(sights, sight, r.CLIPPED) < 0.1, weight, 0.0)


@inline
def _pattern_slope(guides: Guides, point: Any, normal: Any, sights: np.ndarray, count: int) -> tuple[Any, Any, Any]:
    """Of log brightness along the surface, from all photos. In a single one, noise would pass for a firm pattern."""
    x = y = z = total = splat(0.0)
    for sight in range(count):
        photo, p, weight = int(sights[sight, r.PHOTO, 0]), guides.projections, _heard(sights, sight)
        total += weight * get(sights, sight, r.MODEL)
        weight *= g.towards(guides.lenses, photo, point)[1]
        right, down = weight * get(sights, sight, r.SLOPE_X), weight * get(sights, sight, r.SLOPE_Y)
        nearer = right * get(sights, sight, r.COLUMN) + down * get(sights, sight, r.ROW)
        x += right * p[photo, 0, 0] + down * p[photo, 1, 0] - nearer * p[photo, 2, 0]
        y += right * p[photo, 0, 1] + down * p[photo, 1, 1] - nearer * p[photo, 2, 1]
        z += right * p[photo, 0, 2] + down * p[photo, 1, 2] - nearer * p[photo, 2, 2]
    out, by = dot((x, y, z), normal), 1.0 / (total + 1e-6)
    return (x - out * normal[0]) * by, (y - out * normal[1]) * by, (z - out * normal[2]) * by
