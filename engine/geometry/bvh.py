"""A bounding volume hierarchy over flattened Gaussians, 16 wide so that one vector tests a whole node or leaf."""

from typing import Any, NamedTuple

import numpy as np

from ..jit.kernels import inline, strict_kernel, worker
from ..jit.simd import LANES, exp2, load, lowest_bit, maximum, minimum, store, to_bits
from ..jit.threads import in_threads

FAINT = 0.04  # a Gaussian ends where its alpha falls to this
DARK = 0.004  # a ray that carries less light than this stops

# A leaf's rows: the centres, three axes each over its standard deviation, opacities and squared cut-off distances.
_AXES, _OPACITY, _CUTOFF, _ROWS = 3, 12, 13, 14
_STACK = 8 * LANES  # enough for 16⁸ leaves
_RUN = 4096  # rays that a thread takes at a time
_HALF_LOG2_E = 0.7213475


class Bvh(NamedTuple):
    boxes: np.ndarray  # [nodes, 6, 16] the low and high corners of each node's children; node 0 is the root
    children: np.ndarray  # [nodes, 2] the first child and how many; numbers from `nodes` on are leaves
    leaves: np.ndarray  # [leaves, 14, 16]
    fade: float  # dims grazing hits: alpha takes the factor min(1, fade · cosine to the third axis / its sigma)


def spatial_order(points: np.ndarray) -> np.ndarray:
    """[N] an order of `points` [N, 3] in which every aligned run of 16 · 2ᵏ is a cell of a k-d tree."""
    count = len(points)
    size = max(LANES, 1 << (count - 1).bit_length())
    # NaN pads the list: it sorts last and the extents pass over it.
    padded = np.full((3, size), np.nan, np.float32)
    padded[:, :count] = points.T
    order = np.arange(size)
    while size > LANES:
        used = -(-count // size) * size
        cells = padded.take(order[:used], axis=1).reshape(3, -1, size)
        longest = (np.fmax.reduce(cells, 2) - np.fmin.reduce(cells, 2)).argmax(0)
        halves = cells[longest, np.arange(len(longest))].argpartition(size // 2, axis=1)
        order = np.take_along_axis(order[:used].reshape(-1, size), halves, 1).ravel()
        size //= 2
    return order[order < count]


def build_bvh(centres: np.ndarray, axes: np.ndarray, sigmas: np.ndarray, opacities: np.ndarray, fade: float) -> Bvh:
    """From Gaussians in `spatial_order`: `centres` [N, 3], `axes` [N, 3, 3] as columns, `sigmas` [N, 3] along them."""
    cutoff = 2.0 * np.log(opacities / FAINT)
    whitening = (axes / sigmas[:, None]).transpose(0, 2, 1).reshape(-1, 9)
    leaves = _in_lanes(np.column_stack([centres, whitening, opacities, cutoff]))
    reach = np.sqrt(cutoff[:, None] * np.square(axes * sigmas[:, None]).sum(2))
    level = _in_lanes(np.column_stack([centres - reach, centres + reach]))

    levels: list[np.ndarray] = []
    sizes = [len(leaves)]
    while not levels or len(level) > 1:
        level = _in_lanes(np.column_stack([np.fmin.reduce(level[:, :3], 2), np.fmax.reduce(level[:, 3:], 2)]))
        levels.insert(0, level)
        sizes.insert(0, len(level))
    children = []
    for start, below in zip(np.cumsum(sizes[:-1]), sizes[1:], strict=True):
        children += [(start + first, min(LANES, below - first)) for first in range(0, below, LANES)]
    return Bvh(np.concatenate(levels), np.array(children, np.int64), leaves, fade)


def _in_lanes(table: np.ndarray) -> np.ndarray:
    """[groups, columns, 16] of [N, columns]; at least one group. NaN fills the rest, and fails every comparison."""
    padded = np.full((max(1, -(-len(table) // LANES)) * LANES, table.shape[1]), np.nan, np.float32)
    padded[: len(table)] = table
    return np.ascontiguousarray(padded.reshape(-1, LANES, table.shape[1]).transpose(0, 2, 1))


def walk_rays(bvh: Bvh, rays: np.ndarray, seed: int, results: np.ndarray, hits: np.ndarray) -> None:
    """Fills `results` [R] with each ray's transmittance or, given `hits` [R], how far off which Gaussian stops it.

    `rays` [11, R] are the origin, the unit direction, the normal at the origin, the lift and the length.
    A Gaussian stops a ray with the probability of its peak alpha along it; where none does, the ray's length and -1
    come back. Gaussians less than `lift` above the origin's tangent plane are the surface that the ray leaves.
    """

    def run(first: int) -> None:
        scratch = np.empty(_STACK, np.int64), np.empty(_STACK + 2 * LANES, np.float32)
        _walk_run(bvh, rays, seed, first, results, hits, *scratch)

    list(in_threads(run, range(0, len(results), _RUN)))


@strict_kernel
def _walk_run(
    bvh: Bvh, rays: np.ndarray, seed: int, first: int, results: np.ndarray, hits: np.ndarray, *scratch: np.ndarray
) -> None:
    for ray in range(first, min(first + _RUN, len(results))):
        result, hit = _walk(bvh, rays, ray, seed, len(hits) > 0, scratch[0], scratch[1])
        results[ray] = result
        if len(hits):
            hits[ray] = hit


@worker
def _walk(bvh: Bvh, rays: np.ndarray, ray: int, seed: int, stop: bool, stack: np.ndarray, floats: np.ndarray) -> Any:
    """`stack` is what is still to visit, nearest on top; `floats` has their distances, then room for two vectors."""
    boxes, children, leaves, fade = bvh
    x, y, z = rays[0, ray], rays[1, ray], rays[2, ray]
    dx, dy, dz = rays[3, ray], rays[4, ray], rays[5, ray]
    nx, ny, nz = rays[6, ray], rays[7, ray], rays[8, ray]
    lift, end = rays[9, ray], rays[10, ray]
    start = lift / max(dx * nx + dy * ny + dz * nz, np.float32(0.1))
    per_x, per_y, per_z = _inverse(dx), _inverse(dy), _inverse(dz)

    through, hit, top = np.float32(1.0), -1, 1
    stack[0], floats[0] = 0, 0.0
    while top > 0:
        top -= 1
        node = stack[top]
        if floats[top] > end:
            continue
        if node < len(boxes):
            at = node * 6 * LANES
            near_x, far_x = _slab(boxes, at, x, per_x)
            near_y, far_y = _slab(boxes, at + LANES, y, per_y)
            near_z, far_z = _slab(boxes, at + 2 * LANES, z, per_z)
            near = maximum(maximum(near_x, near_y), maximum(near_z, start))
            far = minimum(minimum(far_x, far_y), minimum(far_z, end))
            lanes = to_bits(near <= far) & ((1 << children[node, 1]) - 1)
            store(floats, _STACK, near)
            base = top
            while lanes:
                lane = lowest_bit(lanes)
                lanes &= lanes - 1
                distance, slot = floats[_STACK + lane], top
                while slot > base and floats[slot - 1] < distance:
                    stack[slot], floats[slot] = stack[slot - 1], floats[slot - 1]
                    slot -= 1
                stack[slot], floats[slot] = children[node, 0] + lane, distance
                top += 1
            continue

        leaf = node - len(boxes)
        at = leaf * _ROWS * LANES
        cx, cy, cz = load(leaves, at) - x, load(leaves, at + LANES) - y, load(leaves, at + 2 * LANES) - z
        u, v, w = _whiten(leaves, at, cx, cy, cz)
        du, dv, dw = _whiten(leaves, at, dx, dy, dz)
        peak = (u * du + v * dv + w * dw) / (du * du + dv * dv + dw * dw)
        u, v, w = u - peak * du, v - peak * dv, w - peak * dw
        miss = u * u + v * v + w * w
        above = cx * nx + cy * ny + cz * nz > lift
        lanes = to_bits((miss < load(leaves, at + _CUTOFF * LANES)) & (peak > start) & (peak < end) & above)
        if lanes:
            store(floats, _STACK, peak)
            opacity = load(leaves, at + _OPACITY * LANES) * minimum(abs(dw) * fade, 1.0)
            store(floats, _STACK + LANES, opacity * exp2(miss * -_HALF_LOG2_E))
        while lanes:
            lane = lowest_bit(lanes)
            lanes &= lanes - 1
            distance, alpha = floats[_STACK + lane], floats[_STACK + LANES + lane]
            if not stop:
                through *= np.float32(1.0) - alpha
            elif distance < end and _random(seed + ray, leaf * LANES + lane) < alpha:
                end, hit = distance, leaf * LANES + lane
        if through < DARK:
            return np.float32(0.0), -1
    return (end if stop else through), hit


@inline
def _slab(boxes: np.ndarray, at: int, origin: float, inverse: float) -> tuple[Any, Any]:
    low, high = (load(boxes, at) - origin) * inverse, (load(boxes, at + 3 * LANES) - origin) * inverse
    return minimum(low, high), maximum(low, high)


@inline
def _whiten(leaves: np.ndarray, at: int, x: Any, y: Any, z: Any) -> tuple[Any, Any, Any]:
    at += _AXES * LANES
    return (
        load(leaves, at) * x + load(leaves, at + LANES) * y + load(leaves, at + 2 * LANES) * z,
        load(leaves, at + 3 * LANES) * x + load(leaves, at + 4 * LANES) * y + load(leaves, at + 5 * LANES) * z,
        load(leaves, at + 6 * LANES) * x + load(leaves, at + 7 * LANES) * y + load(leaves, at + 8 * LANES) * z,
    )


@inline
def _inverse(value: Any) -> Any:
    return np.float32(1.0) / value if abs(value) > 1e-12 else np.float32(1e12)


@inline
def _random(a: int, b: int) -> float:
    """A hash of two integers, in 0..1, so that results do not depend on how threads share the rays."""
    mixed = (a * 0x2C1B3C6D + b * 0x297A2D39) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 13)) * 0x297A2D39) & 0xFFFFFFFF
    return mixed / 2.0**32
