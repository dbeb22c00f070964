"""Surfels to screen-space records and back to gradients, 16 surfels to a vector."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import prange

from ..camera import Camera
from .jit import inline, kernel, worker
from .layout import BLOCK, DEPTH, FEATURES, NORMAL, PLANE, RECORD, SHAPE_SUMS
from .rules import BOX_SIGMAS, FAR, LOW_PASS, MIN_ALPHA, MIN_BOX_VARIANCE, TILE
from .simd import (
    LANES,
    ceil,
    floor,
    load,
    load_one,
    load_strided,
    log2_bound,
    maximum,
    minimum,
    sqrt,
    store,
    store_integers,
    store_strided,
    store_transposed,
    where,
)

Array = np.ndarray
_SHIFT, _FX, _FY, _CX, _CY, _WIDTH, _HEIGHT, _NEAR = 9, 12, 13, 14, 15, 16, 17, 18
_SLACK = 0.01  # pixels added to the tight bounds, for rounding
_LN4 = math.log(4)


def pack_camera(camera: Camera, near: float) -> Array:
    lens = [camera.fx, camera.fy, camera.cx, camera.cy, camera.width, camera.height, max(near, 0.0)]
    return np.concatenate([camera.rotation.ravel(), camera.world_to_camera[:3, 3], lens]).astype(np.float32)


@inline
def _dot(a: Any, b: Any) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def _cross(a: Any, b: Any) -> Any:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def _scaled(a: Any, factor: Any) -> Any:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def _sum(a: Any, b: Any) -> Any:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def _rotation(view: Array) -> Any:
    return (
        (load_one(view, 0), load_one(view, 1), load_one(view, 2)),
        (load_one(view, 3), load_one(view, 4), load_one(view, 5)),
        (load_one(view, 6), load_one(view, 7), load_one(view, 8)),
    )


@inline
def _to_camera(rows: Any, a: Any) -> Any:
    return _dot(rows[0], a), _dot(rows[1], a), _dot(rows[2], a)


@inline
def _to_world(rows: Any, a: Any) -> Any:
    return _sum(_sum(_scaled(rows[0], a[0]), _scaled(rows[1], a[1])), _scaled(rows[2], a[2]))


@inline
def _place(means: Array, quats: Array, scales: Array, view: Array, first: int) -> Any:
    """16 surfels from `first` on, in the camera's frame and on the screen."""
    rows = _rotation(view)
    mean = (
        load_strided(means, 3 * first, 3),
        load_strided(means, 3 * first + 1, 3),
        load_strided(means, 3 * first + 2, 3),
    )
    shift = load_one(view, _SHIFT), load_one(view, _SHIFT + 1), load_one(view, _SHIFT + 2)
    centre = _sum(_to_camera(rows, mean), shift)

    w, x = load_strided(quats, 4 * first, 4), load_strided(quats, 4 * first + 1, 4)
    y, z = load_strided(quats, 4 * first + 2, 4), load_strided(quats, 4 * first + 3, 4)
    two = 2.0 / (w * w + x * x + y * y + z * z)  # normalises the quaternion
    axis_u = _to_camera(rows, (1.0 - two * (y * y + z * z), two * (x * y + w * z), two * (x * z - w * y)))
    axis_v = _to_camera(rows, (two * (x * y - w * z), 1.0 - two * (x * x + z * z), two * (y * z + w * x)))
    normal = _to_camera(rows, (two * (x * z + w * y), two * (y * z - w * x), 1.0 - two * (x * x + y * y)))
    normal = _scaled(normal, where(_dot(normal, centre) < 0.0, 1.0, -1.0))

    sigma_u, sigma_v = load_strided(scales, 2 * first, 2), load_strided(scales, 2 * first + 1, 2)
    nearness = 1.0 / centre[2]
    ray_x, ray_y = centre[0] * nearness, centre[1] * nearness
    u, v = _scaled(axis_u, sigma_u * nearness), _scaled(axis_v, sigma_v * nearness)
    fx, fy = load_one(view, _FX), load_one(view, _FY)
    xu, xv = fx * (u[0] - ray_x * u[2]), fx * (v[0] - ray_x * v[2])
    yu, yv = fy * (u[1] - ray_y * u[2]), fy * (v[1] - ray_y * v[2])
    return (
        (centre, axis_u, axis_v, normal),
        (w, x, y, z, two),
        (sigma_u, sigma_v, nearness, ray_x, ray_y),
        (xu, xv, yu, yv, u[2], v[2]),
    )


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
def _project_part(shape: Any, view: Array, records: Array, boxes: Array, part: int, parts: int) -> None:
    means, quats, scales, opacities = shape
    count = len(opacities)
    groups = (count + LANES - 1) // LANES
    for group in range(groups * part // parts, groups * (part + 1) // parts):
        first = group * LANES
        (centre, _, _, normal), _, (_, _, _, ray_x, ray_y), on_screen = _place(means, quats, scales, view, first)
        xu, xv, yu, yv, zu, zv = on_screen
        x, y = load_one(view, _FX) * ray_x + load_one(view, _CX), load_one(view, _FY) * ray_y + load_one(view, _CY)
        opacity = load(opacities, first)
        reach = _LN4 * log2_bound(opacity * (1 / MIN_ALPHA))
        blob_x, left, right, in_x = _span(x, xu, xv, zu, zv, reach, load_one(view, _WIDTH))
        blob_y, top, bottom, in_y = _span(y, yu, yv, zu, zv, reach, load_one(view, _HEIGHT))
        depth = centre[2]
        seen = in_x & in_y & (depth > load_one(view, _NEAR)) & (depth < FAR) & (opacity >= MIN_ALPHA)

        record = (x, y, xu, xv, yu, yv, zu, zv, blob_x, blob_y, opacity, depth, _dot(normal, centre))
        store_transposed(records, first * RECORD, record + normal)
        store_integers(boxes, first, where(seen, left * (1 / BLOCK), 0.0))
        store_integers(boxes, count + first, where(seen, top * (1 / BLOCK), 0.0))
        store_integers(boxes, 2 * count + first, where(seen, right * (1 / BLOCK), -1.0))
        store_integers(boxes, 3 * count + first, where(seen, bottom * (1 / BLOCK), -1.0))


@kernel
def project(shape: Any, view: Array, records: Array, boxes: Array, threads: int) -> None:
    """Fills `records` [N, RECORD] and `boxes` [4, N]: the left, top, right and bottom block, inclusive.

    `shape` is (means, quats, scales, opacities), and N a multiple of 16. A culled surfel's box ends at -1.
    """
    for part in prange(threads):
        _project_part(shape, view, records, boxes, np.int64(part), threads)


@inline
def _gather(bins: Any, sums: Array, first: int, totals: Array, feature_gradients: Array) -> None:
    """Adds up the entries of 16 surfels in `totals` [16, stride], with a last column that says which have any."""
    width, stride = sums.shape[1], totals.shape[1]
    for lane in range(LANES):
        for column in range(0, stride, LANES):
            store(totals, lane * stride + column, 0.0)
        surfel, touched = first + lane, 0
        for slot in range(bins.surfel_starts[surfel], bins.surfel_starts[surfel + 1]):
            entry = bins.by_surfel[slot]
            if bins.blocks[entry] != 0:
                touched = 1
                for column in range(0, width, LANES):
                    at = lane * stride + column
                    store(totals, at, load(totals, at) + load(sums, entry * width + column))
        totals[lane, stride - 1] = touched
    features = feature_gradients.shape[1]
    for feature in range(features):
        column = load_strided(totals, SHAPE_SUMS + FEATURES + feature, stride)
        store_strided(feature_gradients, first * features + feature, features, column)


@worker
def _unproject_part(
    shape: Any, view: Array, bins: Any, sums: Array, gradients: Any, totals: Array, part: int, parts: int
) -> None:
    means, quats, scales, opacities = shape
    to_means, to_quats, to_scales, to_opacities, to_features, to_screen = gradients
    groups, stride = len(opacities) // LANES, totals.shape[1]
    for group in range(groups * part // parts, groups * (part + 1) // parts):
        first = group * LANES
        _gather(bins, sums, first, totals, to_features)
        touched = load_strided(totals, stride - 1, stride) > 0.0
        frame, quat, (sigma_u, sigma_v, nearness, ray_x, ray_y), on_screen = _place(means, quats, scales, view, first)
        centre, axis_u, axis_v, normal = frame
        xu, xv, yu, yv, zu, zv = on_screen

        # From here on, d_name is the loss's derivative by name. First the ray branch: see blend_backward.
        sum_u, sum_v, d_area = (
            load_strided(totals, 2, stride),
            load_strided(totals, 5, stride),
            load_strided(totals, 6, stride),
        )
        d_yv, d_xv = load_strided(totals, 0, stride) + d_area * xu, -load_strided(totals, 1, stride) - d_area * yu
        d_yu, d_xu = -load_strided(totals, 3, stride) - d_area * xv, load_strided(totals, 4, stride) + d_area * yv
        d_zu, d_zv = -load_strided(totals, 7, stride), -load_strided(totals, 8, stride)
        d_x, d_y = yu * sum_v - yv * sum_u, xv * sum_u - xu * sum_v
        store_strided(to_screen, 2 * first, 2, where(touched, d_x - zu * d_xu - zv * d_xv, 0.0))
        store_strided(to_screen, 2 * first + 1, 2, where(touched, d_y - zu * d_yu - zv * d_yv, 0.0))

        # The low-pass blob.
        d_blob_x, d_blob_y = LOW_PASS * load_strided(totals, 9, stride), LOW_PASS * load_strided(totals, 10, stride)
        inverse = 1.0 / (zu * zu + zv * zv - 1.0)
        pull_x, pull_y = d_blob_x * inverse, d_blob_y * inverse
        d_tilt = -2.0 * inverse * (pull_x * (xu * zu + xv * zv) + pull_y * (yu * zu + yv * zv))
        d_x, d_y = d_x + d_blob_x, d_y + d_blob_y
        d_xu, d_xv, d_yu, d_yv = d_xu + pull_x * zu, d_xv + pull_x * zv, d_yu + pull_y * zu, d_yv + pull_y * zv
        d_zu += pull_x * xu + pull_y * yu + d_tilt * zu
        d_zv += pull_x * xv + pull_y * yv + d_tilt * zv

        # The perspective division, to the scaled axes and the centre.
        fx, fy = load_one(view, _FX), load_one(view, _FY)
        d_u = _scaled((fx * d_xu, fy * d_yu, d_zu - ray_x * fx * d_xu - ray_y * fy * d_yu), nearness)
        d_v = _scaled((fx * d_xv, fy * d_yv, d_zv - ray_x * fx * d_xv - ray_y * fy * d_yv), nearness)
        d_ray_x, d_ray_y = fx * (d_x - zu * d_xu - zv * d_xv), fy * (d_y - zu * d_yu - zv * d_yv)
        d_sigma_u, d_sigma_v = _dot(d_u, axis_u), _dot(d_v, axis_v)
        d_depth = load_strided(totals, SHAPE_SUMS + DEPTH, stride)
        d_depth -= nearness * (d_ray_x * ray_x + d_ray_y * ray_y + d_sigma_u * sigma_u + d_sigma_v * sigma_v)
        d_plane = load_strided(totals, SHAPE_SUMS + PLANE, stride)
        d_centre = _sum((d_ray_x * nearness, d_ray_y * nearness, d_depth), _scaled(normal, d_plane))
        at = SHAPE_SUMS + NORMAL
        d_normal = (
            load_strided(totals, at, stride),
            load_strided(totals, at + 1, stride),
            load_strided(totals, at + 2, stride),
        )
        d_normal = _sum(d_normal, _scaled(centre, d_plane))

        # The three axes turn together, so their gradients amount to one torque.
        torque = _sum(_scaled(_cross(axis_u, d_u), sigma_u), _scaled(_cross(axis_v, d_v), sigma_v))
        rows = _rotation(view)
        w, x, y, z, two = quat
        tx, ty, tz = _scaled(_to_world(rows, _sum(torque, _cross(normal, d_normal))), two)
        d_quat = (
            -(tx * x + ty * y + tz * z),
            tx * w + ty * z - tz * y,
            ty * w + tz * x - tx * z,
            tz * w + tx * y - ty * x,
        )
        d_mean = _to_world(rows, d_centre)
        for axis in range(4):
            store_strided(to_quats, 4 * first + axis, 4, where(touched, d_quat[axis], 0.0))
        for axis in range(3):
            store_strided(to_means, 3 * first + axis, 3, where(touched, d_mean[axis], 0.0))
        store_strided(to_scales, 2 * first, 2, where(touched, d_sigma_u, 0.0))
        store_strided(to_scales, 2 * first + 1, 2, where(touched, d_sigma_v, 0.0))
        store(to_opacities, first, where(touched, load_strided(totals, 11, stride) / load(opacities, first), 0.0))


@kernel
def unproject(shape: Any, view: Array, bins: Any, sums: Array, gradients: Any, totals: Array) -> None:
    """From the entries' `sums` to `gradients`: of means, quats, scales, opacities, features and screen position.

    `totals` is scratch: [threads, 16, a multiple of 16 above the width of `sums`].
    """
    for part in prange(len(totals)):
        _unproject_part(shape, view, bins, sums, gradients, totals[part], np.int64(part), len(totals))
