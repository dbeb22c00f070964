"""Kernels that sort flattened Gaussians into a uniform grid and walk rays through it. Lengths are in cells.

A Gaussian is a row of 16 floats: its centre, its three axes each divided by the standard deviation along it (the
normal last), its opacity, the squared Mahalanobis distance at which it is cut off, and padding.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit, prange

OPACITY, CUTOFF, ROW = 12, 13, 16
DARK = 0.004  # a ray that carries less light than this stops
_BATCHES = 64  # interleaved, because neighbouring rays cost alike

Triple = tuple[float, float, float]


@njit(cache=True, error_model="numpy", fastmath=True)
def visit_cells(
    gaussians: np.ndarray, low: np.ndarray, high: np.ndarray, cursors: np.ndarray, members: np.ndarray
) -> None:
    """Advance `cursors` [X, Y, Z] in each cell that a Gaussian may touch, listing it in `members` unless that is empty.

    `low` and `high` [N, 3] bound each Gaussian's cells.
    """
    for index in range(len(gaussians)):
        g = gaussians[index]
        # How far a cell reaches from its middle along each axis, in standard deviations.
        slack_u = 0.5 * (abs(g[3]) + abs(g[4]) + abs(g[5]))
        slack_v = 0.5 * (abs(g[6]) + abs(g[7]) + abs(g[8]))
        slack_w = 0.5 * (abs(g[9]) + abs(g[10]) + abs(g[11]))
        for x in range(low[index, 0], high[index, 0]):
            for y in range(low[index, 1], high[index, 1]):
                for z in range(low[index, 2], high[index, 2]):
                    u, v, w = _local(gaussians, index, (x + 0.5 - g[0], y + 0.5 - g[1], z + 0.5 - g[2]))
                    u, v, w = max(abs(u) - slack_u, 0.0), max(abs(v) - slack_v, 0.0), max(abs(w) - slack_w, 0.0)
                    if u * u + v * v + w * w < g[CUTOFF]:
                        if len(members):
                            members[cursors[x, y, z]] = index
                        cursors[x, y, z] += 1


@njit(cache=True, error_model="numpy", fastmath=True, parallel=True)
def walk_rays(
    gaussians: np.ndarray,  # [N, ROW]
    clearance: np.ndarray,  # [X, Y, Z] uint8 chessboard distance to the nearest occupied cell
    starts: np.ndarray,  # [X · Y · Z + 1] each cell's part of `members`
    members: np.ndarray,
    rays: np.ndarray,  # [11, R] origin, unit direction, the normal at the origin, lift, length
    seed: int,
    results: np.ndarray,  # [R] out
    hits: np.ndarray,  # [R] out, or empty
) -> None:
    """With no `hits`, each ray's transmittance; otherwise the distance to the Gaussian that stops it, and which.

    A Gaussian stops a ray with the probability of its peak alpha along it; -1 means that none did. Those whose centres
    are less than `lift` above the origin's tangent plane are the surface that the ray leaves, and are passed over.
    """
    for batch in prange(_BATCHES):
        for first in range(batch * 64, len(results), _BATCHES * 64):
            for ray in range(first, min(first + 64, len(results))):
                result, hit = _walk(gaussians, clearance, starts, members, rays, ray, seed, len(hits) > 0)
                results[ray] = result
                if len(hits):
                    hits[ray] = hit


@njit(cache=True, error_model="numpy", fastmath=True)
def _walk(
    gaussians: np.ndarray,
    clearance: np.ndarray,
    starts: np.ndarray,
    members: np.ndarray,
    rays: np.ndarray,
    ray: int,
    seed: int,
    stop: bool,
) -> tuple[float, int]:
    origin = (np.float64(rays[0, ray]), np.float64(rays[1, ray]), np.float64(rays[2, ray]))
    along = (_off_zero(rays[3, ray]), _off_zero(rays[4, ray]), _off_zero(rays[5, ray]))
    up = (np.float64(rays[6, ray]), np.float64(rays[7, ray]), np.float64(rays[8, ray]))
    lift, end = np.float64(rays[9, ray]), np.float64(rays[10, ray])
    inverse = (1.0 / along[0], 1.0 / along[1], 1.0 / along[2])
    size = clearance.shape

    t = lift / max(_dot(along, up), 0.1)
    for axis in range(3):
        a, b = -origin[axis] * inverse[axis], (size[axis] - origin[axis]) * inverse[axis]
        t, end = max(t, min(a, b)), min(end, max(a, b))

    floor = _dot(origin, up) + lift
    through, distance, hit = 1.0, end, -1
    while t < end and hit < 0:
        t += 1e-4 + 1e-9 * t  # over the cell's wall
        x = min(max(int(origin[0] + t * along[0]), 0), size[0] - 1)
        y = min(max(int(origin[1] + t * along[1]), 0), size[1] - 1)
        z = min(max(int(origin[2] + t * along[2]), 0), size[2] - 1)
        clear = clearance[x, y, z]
        half = max(clear - 0.5, 0.5)  # of the cube that the ray can cross in one step
        leave = min(
            (x + 0.5 - origin[0]) * inverse[0] + half * abs(inverse[0]),
            (y + 0.5 - origin[1]) * inverse[1] + half * abs(inverse[1]),
            (z + 0.5 - origin[2]) * inverse[2] + half * abs(inverse[2]),
            end,
        )
        if clear == 0:
            cell = (x * size[1] + y) * size[2] + z
            for slot in range(starts[cell], starts[cell + 1]):
                index = members[slot]
                centre = (gaussians[index, 0], gaussians[index, 1], gaussians[index, 2])
                if _dot(centre, up) < floor:
                    continue
                offset = _local(gaussians, index, (centre[0] - origin[0], centre[1] - origin[1], centre[2] - origin[2]))
                heading = _local(gaussians, index, along)
                approach = _dot(offset, heading)
                peak = approach / _dot(heading, heading)
                miss = _dot(offset, offset) - peak * approach
                # A Gaussian is listed in several cells but counts only in that of its peak.
                if (miss < gaussians[index, CUTOFF]) & (peak >= t) & (peak < min(leave, distance)):
                    alpha = gaussians[index, OPACITY] * math.exp(-0.5 * miss)
                    if not stop:
                        through *= 1.0 - alpha
                        if through < DARK:
                            return 0.0, -1
                    elif _random(seed + ray, index) < alpha:
                        distance, hit = peak, index
        t = max(t, leave)
    return (distance if stop else through), hit


@njit(inline="always")
def _local(gaussians: np.ndarray, index: int, vector: Triple) -> Triple:
    x, y, z = vector
    return (
        gaussians[index, 3] * x + gaussians[index, 4] * y + gaussians[index, 5] * z,
        gaussians[index, 6] * x + gaussians[index, 7] * y + gaussians[index, 8] * z,
        gaussians[index, 9] * x + gaussians[index, 10] * y + gaussians[index, 11] * z,
    )


@njit(fastmath=True)
def _dot(a: Triple, b: Triple) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@njit
def _off_zero(value: float) -> float:
    return np.float64(value) if abs(value) > 1e-9 else 1e-9


@njit
def _random(a: int, b: int) -> float:
    """A hash of two integers, in 0..1, so that results do not depend on how rays are shared between threads."""
    mixed = (a * 0x2C1B3C6D + b * 0x297A2D39) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 13)) * 0x297A2D39) & 0xFFFFFFFF
    return mixed / 2.0**32
