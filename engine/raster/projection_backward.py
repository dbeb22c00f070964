"""From the sums that blending gathered to the gradients of the surfels, 16 surfels to a vector.

A name that starts with d_ is the loss's derivative by the rest of the name.
"""

from typing import Any

import numpy as np
from numba import prange

from ..jit.kernels import inline, kernel, worker
from ..jit.simd import LANES, load, load_one, store, where
from .layout import CHANNELS, DEPTH, FEATURES, GROUP, NORMAL, PLANE
from .memory import load_strided, load_transposed, peek, store_group, store_strided
from .projection import FX, FY, added, cross, dot, place, rotation, scaled, to_world
from .rules import LOW_PASS

Array = np.ndarray


@inline
def _through_screen(columns: Any, on_screen: Any) -> Any:
    """The gradient of M = [[xu, xv, 0], [yu, yv, 0], [zu, zv, 1]] by rows, then the rays' share in M₀₂ and M₁₂."""
    uu, uv, vv, u, v, far_u, far_v, off_x, off_y = columns[:9]
    xu, xv, yu, yv, zu, zv = on_screen

    # The rays give M⁻ᵀ Σ q (u, v, -ρ) (u, v, 1)ᵀ.
    far = far_u, far_v, uu + vv
    along_u, along_v = added((uu, uv, u), scaled(far, zu)), added((uv, vv, v), scaled(far, zv))
    area = xu * yv - xv * yu
    inverse = where(abs(area) > 1e-30, 1.0 / area, 0.0)
    d_xu, d_xv, ray_x = scaled(added(scaled(along_u, yv), scaled(along_v, -yu)), inverse)
    d_yu, d_yv, ray_y = scaled(added(scaled(along_v, xu), scaled(along_u, -xv)), inverse)

    # The blob lies at (xu·zu + xv·zv - M₀₂, yu·zu + yv·zv - M₁₂) / (zu² + zv² - 1).
    inverse = 1.0 / (zu * zu + zv * zv - 1.0)
    pull_x, pull_y = LOW_PASS * off_x * inverse, LOW_PASS * off_y * inverse
    d_tilt = -2.0 * inverse * (pull_x * (xu * zu + xv * zv) + pull_y * (yu * zu + yv * zv))
    return (
        (d_xu + pull_x * zu, d_xv + pull_x * zv, ray_x - pull_x),
        (d_yu + pull_y * zu, d_yv + pull_y * zv, ray_y - pull_y),
        (pull_x * xu + pull_y * yu + d_tilt * zu - far_u, pull_x * xv + pull_y * yv + d_tilt * zv - far_v),
        (ray_x, ray_y),
    )


@inline
def _store_rows(array: Array, first: int, touched: Any, columns: Any) -> None:
    for column in range(len(columns)):
        store_strided(array, first * len(columns) + column, len(columns), where(touched, columns[column], 0.0))


@worker
def _unproject_part(
    surfels: Any, view: Array, boxes: Array, owners: Array, sums: Array, gradients: Any, part: Any
) -> None:
    means, quats, scales, opacities, _ = surfels
    to_means, to_quats, to_scales, to_opacities, to_features, to_screen = gradients
    count, width, features = len(opacities), sums.shape[1], to_features.shape[1]
    begin, end, spare = part
    for group in range(begin // LANES, end // LANES):
        first = group * LANES
        while spare < len(owners) and peek(owners, spare) < first + LANES:
            row, column = peek(owners, spare) * width, 0
            while column < width:
                store_group(sums, row + column, load(sums, row + column) + load(sums, (count + spare) * width + column))
                column += GROUP
            spare += 1
        columns = load_transposed(sums, first * width, width)
        q, weight, d_extras = columns[9:12]
        touched = (load(boxes, 2 * count + first) >= 0.0) & (weight > 0.0)  # a culled surfel's row was never written
        at = first * width + CHANNELS
        for feature in range(features):
            d_feature = where(touched, load_strided(sums, at + FEATURES + feature, width), 0.0)
            store_strided(to_features, first * features + feature, features, d_feature)
        store(to_opacities, first, where(touched, q / load(opacities, first), 0.0))

        frame, quat, (sigma_u, sigma_v, nearness, ray_x, ray_y), on_screen = place(means, quats, scales, view, first)
        centre, axis_u, axis_v, normal = frame
        d_x, d_y, (d_zu, d_zv), d_screen = _through_screen(columns, on_screen)
        _store_rows(to_screen, first, touched, d_screen)

        # The columns of M are the scaled axes and the centre, sheared along the centre's ray and divided by its depth.
        d_x, d_y = scaled(d_x, load_one(view, FX) * nearness), scaled(d_y, load_one(view, FY) * nearness)
        d_u = d_x[0], d_y[0], d_zu * nearness - ray_x * d_x[0] - ray_y * d_y[0]
        d_v = d_x[1], d_y[1], d_zv * nearness - ray_x * d_x[1] - ray_y * d_y[1]
        d_sigma_u, d_sigma_v = dot(d_u, axis_u), dot(d_v, axis_v)
        _store_rows(to_scales, first, touched, (d_sigma_u, d_sigma_v))
        d_depth = columns[CHANNELS + DEPTH] + d_extras - ray_x * d_x[2] - ray_y * d_y[2]
        d_depth -= nearness * (d_sigma_u * sigma_u + d_sigma_v * sigma_v)  # scaling all of M changes nothing
        d_plane, rows = columns[CHANNELS + PLANE], rotation(view)
        _store_rows(to_means, first, touched, to_world(rows, added((d_x[2], d_y[2], d_depth), scaled(normal, d_plane))))

        # The three axes turn together, so their gradients amount to one torque.
        d_ny, d_nz = load_strided(sums, at + NORMAL + 1, width), load_strided(sums, at + NORMAL + 2, width)
        d_normal = columns[CHANNELS + NORMAL], d_ny, d_nz
        torque = cross(normal, added(d_normal, scaled(centre, d_plane)))
        torque = added(torque, added(scaled(cross(axis_u, d_u), sigma_u), scaled(cross(axis_v, d_v), sigma_v)))
        w, x, y, z = quat
        two = 2.0 / (w * w + x * x + y * y + z * z)
        tx, ty, tz = scaled(to_world(rows, torque), two)
        d_vector = tx * w + ty * z - tz * y, ty * w + tz * x - tx * z, tz * w + tx * y - ty * x
        _store_rows(to_quats, first, touched, (-(tx * x + ty * y + tz * z),) + d_vector)


@kernel
def unproject(
    surfels: Any, view: Array, boxes: Array, owners: Array, sums: Array, gradients: Any, splits: Array, spares: Array
) -> None:
    """Fills `gradients`: of means, quats, scales, opacities, features and screen position.

    Thread i takes the surfels from `splits[i]`, a multiple of 16, whose spare rows start at `spares[i]`.
    """
    for part in prange(len(splits) - 1):
        _unproject_part(surfels, view, boxes, owners, sums, gradients, (splits[part], splits[part + 1], spares[part]))
