"""Surfels to screen-space records, 16 surfels to a vector."""

import math
from typing import Any

import numpy as np
from numba import prange

from ..formats.quaternions import quaternion_axes
from ..geometry.camera import Camera
from ..jit import planes
from ..jit.kernels import inline, kernel, worker
from ..jit.simd import LANES, ceil, floor, load, load_one, log2_bound, maximum, minimum, splat, sqrt, store, where
from .layout import BLOCK, CHANNELS, FEATURES, NORMAL
from .memory import load_strided, store_strided, store_transposed
from .rules import BOX_SIGMAS, FAR, LOW_PASS, MIN_ALPHA, MIN_BOX_VARIANCE, TILE

Array = np.ndarray
_SHIFT, FX, FY, _CX, _CY, _WIDTH, _HEIGHT, _NEAR = 9, 12, 13, 14, 15, 16, 17, 18
_SLACK = 0.01  # pixels added to the tight bounds, for rounding
_LN4 = math.log(4)


def pack_camera(camera: Camera, near: float) -> Array:
    lens = [camera.fx, camera.fy, camera.cx, camera.cy, camera.width, camera.height, max(near, 0.0)]
    return np.concatenate([camera.rotation.ravel(), camera.world_to_camera[:3, 3], lens]).astype(np.float32)


_quaternion_axes, dot, scaled = inline(quaternion_axes), inline(planes.dot), inline(planes.scaled)


@inline
def cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def added(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def rotation(view: Array) -> Any:
    return (
        (load_one(view, 0), load_one(view, 1), load_one(view, 2)),
        (load_one(view, 3), load_one(view, 4), load_one(view, 5)),
        (load_one(view, 6), load_one(view, 7), load_one(view, 8)),
    )


@inline
def _to_camera(rows: Any, a: Any) -> Any:
    return dot(rows[0], a), dot(rows[1], a), dot(rows[2], a)


@inline
def to_world(rows: Any, a: Any) -> Any:
    return added(added(scaled(rows[0], a[0]), scaled(rows[1], a[1])), scaled(rows[2], a[2]))


@inline
def place(means: Array, quats: Array, scales: Array, view: Array, first: int) -> Any:
    """16 surfels from `first` on, in the camera's frame and on the screen."""
    rows = rotation(view)
    at = 3 * first
    mean = load_strided(means, at, 3), load_strided(means, at + 1, 3), load_strided(means, at + 2, 3)
    shift = load_one(view, _SHIFT), load_one(view, _SHIFT + 1), load_one(view, _SHIFT + 2)
    centre = added(_to_camera(rows, mean), shift)

    w, x = load_strided(quats, 4 * first, 4), load_strided(quats, 4 * first + 1, 4)
    y, z = load_strided(quats, 4 * first + 2, 4), load_strided(quats, 4 * first + 3, 4)
    along_u, along_v, across = _quaternion_axes(w, x, y, z)
    axis_u, axis_v, normal = _to_camera(rows, along_u), _to_camera(rows, along_v), _to_camera(rows, across)
    normal = scaled(normal, where(dot(normal, centre) < 0.0, 1.0, -1.0))

    sigma_u, sigma_v = load_strided(scales, 2 * first, 2), load_strided(scales, 2 * first + 1, 2)
    nearness = 1.0 / centre[2]
    ray_x, ray_y = centre[0] * nearness, centre[1] * nearness
    u, v = scaled(axis_u, sigma_u * nearness), scaled(axis_v, sigma_v * nearness)
    fx, fy = load_one(view, FX), load_one(view, FY)
    xu, xv = fx * (u[0] - ray_x * u[2]), fx * (v[0] - ray_x * v[2])
    yu, yv = fy * (u[1] - ray_y * u[2]), fy * (v[1] - ray_y * v[2])
    frame, on_screen = (centre, axis_u, axis_v, normal), (xu, xv, yu, yv, u[2], v[2])
    return frame, (w, x, y, z), (sigma_u, sigma_v, nearness, ray_x, ray_y), on_screen


@inline
def _outline(along_u: Any, along_v: Any, zu: Any, zv: Any, inverse: Any) -> Any:
    """Middle and squared half size, on one screen axis, of the outline at k σ: 1 / inverse = zu² + zv² - 1 / k²."""
    middle = (along_u * zu + along_v * zv) * inverse
    return middle, middle * middle - (along_u * along_u + along_v * along_v) * inverse


@inline
def _span(origin: Any, along_u: Any, along_v: Any, zu: Any, zv: Any, reach: Any, size: Any) -> Any:
    """On one screen axis: the blob's offset, the first and last pixel that may be touched, and whether any is."""
    tilt = zu * zu + zv * zv
    blob, variance = _outline(along_u, along_v, zu, zv, 1.0 / (tilt - 1.0))
    radius = ceil(BOX_SIGMAS * sqrt(maximum(MIN_BOX_VARIANCE, variance)))
    box_low, box_high = origin + blob - radius, origin + blob + radius
    first = maximum(floor(box_low * (1 / TILE)) * TILE, 0.0)
    last = minimum(ceil(box_high * (1 / TILE)) * TILE, size) - 1.0

    # Inside those tiles, alpha passes its threshold only within the outline at √reach σ, or in the blob.
    middle, squared = _outline(along_u, along_v, zu, zv, reach / (tilt * reach - 1.0))
    half, blob_half = sqrt(maximum(squared, 0.0)), sqrt(reach * (1 / LOW_PASS))
    closed = tilt * reach < 0.9  # otherwise the outline nears the camera's plane and has no useful bounds
    low = ceil(origin + minimum(middle - half, blob - blob_half) - (0.5 + _SLACK))
    high = floor(origin + maximum(middle + half, blob + blob_half) - (0.5 - _SLACK))
    first, last = where(closed, maximum(low, first), first), where(closed, minimum(high, last), last)
    return blob, first, last, (box_high > 0.0) & (box_low < size) & (first <= last)


@worker
def _project_part(surfels: Any, view: Array, records: Array, boxes: Array, part: int, parts: int) -> None:
    means, quats, scales, opacities, features = surfels
    (count, width), channels = records.shape, features.shape[1]
    groups = count // LANES
    for group in range(groups * part // parts, groups * (part + 1) // parts):
        first = group * LANES
        (centre, _, _, normal), _, (_, _, _, ray_x, ray_y), on_screen = place(means, quats, scales, view, first)
        xu, xv, yu, yv, zu, zv = on_screen
        x, y = load_one(view, FX) * ray_x + load_one(view, _CX), load_one(view, FY) * ray_y + load_one(view, _CY)
        opacity = load(opacities, first)
        reach = _LN4 * log2_bound(opacity * (1 / MIN_ALPHA))
        blob_x, left, right, in_x = _span(x, xu, xv, zu, zv, reach, load_one(view, _WIDTH))
        blob_y, top, bottom, in_y = _span(y, yu, yv, zu, zv, reach, load_one(view, _HEIGHT))
        depth = centre[2]
        seen = in_x & in_y & (depth > load_one(view, _NEAR)) & (depth < FAR) & (opacity >= MIN_ALPHA)

        outline = x, y, xu, xv, yu, yv, zu, zv, xu * yv - xv * yu, blob_x, blob_y, opacity
        store_transposed(records, first * width, width, outline + (splat(1.0), depth, dot(normal, centre), normal[0]))
        at = first * width + CHANNELS
        store_strided(records, at + NORMAL + 1, width, normal[1])
        store_strided(records, at + NORMAL + 2, width, normal[2])
        for channel in range(width - CHANNELS - FEATURES):
            value = load_strided(features, first * channels + channel, channels) if channel < channels else splat(0.0)
            store_strided(records, at + FEATURES + channel, width, value)
        store(boxes, first, where(seen, floor(left * (1 / BLOCK)), 0.0))
        store(boxes, count + first, where(seen, floor(top * (1 / BLOCK)), 0.0))
        store(boxes, 2 * count + first, where(seen, floor(right * (1 / BLOCK)), -1.0))
        store(boxes, 3 * count + first, where(seen, floor(bottom * (1 / BLOCK)), -1.0))


@kernel
def project(surfels: Any, view: Array, records: Array, boxes: Array, threads: int) -> None:
    """Fills `records` [N, row] and `boxes` [4, N]: the left, top, right and bottom block, inclusive.

    `surfels` is (means, quats, scales, opacities, features), and N a multiple of 16. A culled surfel's box ends at -1.
    """
    for part in prange(threads):
        _project_part(surfels, view, records, boxes, np.int64(part), threads)
