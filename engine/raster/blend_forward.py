"""Blending each bin's surfels, front to back."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import prange

from .binning import ENTRY_BITS, sort_by_depth
from .jit import inline, kernel, worker
from .layout import (
    ALPHA,
    BIN,
    BIN_BLOCKS,
    BLOB_X,
    BLOB_Y,
    BLOCK,
    BLOCKS,
    CHANNEL_GROUP,
    DEPTH,
    DEPTH_SUM,
    FEATURES,
    LAST_RANK,
    MEDIAN_RANK,
    OPACITY,
    RECORD,
    RECORD_DEPTH,
    STATE,
    TRANSMITTANCE,
    XU,
    XV,
    YU,
    YV,
    ZU,
    ZV,
    X,
    Y,
)
from .rules import LOW_PASS, MAX_ALPHA, MIN_ALPHA, MIN_TRANSMITTANCE
from .simd import (
    LANES,
    any_lane,
    exp2,
    load,
    load_one,
    lowest_bit,
    minimum,
    prefetch,
    store,
    store_square,
    take_ticket,
    where,
)

Array = np.ndarray
LOOK_AHEAD = 6  # entries; depth order jumps about in memory
_HALF_LOG2_E = 0.5 / math.log(2)
_FAINT = 64.0  # a squared distance in σ at which nothing shows

_block, _lane = np.mgrid[:BLOCKS, :LANES]
# [BLOCKS, LANES] pixel centres, from the bin's corner.
PIXEL_X = (_block % BIN_BLOCKS * BLOCK + _lane % BLOCK + 0.5).astype(np.float32)
PIXEL_Y = (_block // BIN_BLOCKS * BLOCK + _lane // BLOCK + 0.5).astype(np.float32)


@inline
def load_surfel(records: Array, surfel: int, left: int, top: int) -> Any:
    """What `meet` needs, for the bin whose corner is (left, top)."""
    at = surfel * RECORD
    xu, xv = load_one(records, at + XU), load_one(records, at + XV)
    yu, yv = load_one(records, at + YU), load_one(records, at + YV)
    return (
        (load_one(records, at + X) - left, load_one(records, at + Y) - top),
        (xu, xv, yu, yv, xu * yv - xv * yu),
        (load_one(records, at + ZU), load_one(records, at + ZV)),
        (load_one(records, at + BLOB_X), load_one(records, at + BLOB_Y), load_one(records, at + OPACITY)),
    )


@inline
def load_channels(records: Array, features: Array, surfel: int, values: Array) -> None:
    """Copies a surfel's channels to `values`, whose padding stays zero."""
    for channel in range(DEPTH, FEATURES):
        values[channel] = records[np.uint64(surfel), RECORD_DEPTH - DEPTH + channel]
    for feature in range(features.shape[1]):
        values[FEATURES + feature] = features[np.uint64(surfel), feature]


@inline
def meet(surfel: Any, block: int) -> Any:
    """Where a block's rays meet a surfel: at (u / w, v / w), with u, v and w affine in the pixel's offset (dx, dy)."""
    (x, y), (xu, xv, yu, yv, area), (zu, zv), (blob_x, blob_y, opacity) = surfel
    dx, dy = load(PIXEL_X, block * LANES) - x, load(PIXEL_Y, block * LANES) - y
    u, v = yv * dx - xv * dy, xu * dy - yu * dx
    w = area - zu * u - zv * v
    inverse = 1.0 / w
    on_surfel = (u * u + v * v) * (inverse * inverse)
    off_x, off_y = dx - blob_x, dy - blob_y
    on_screen = LOW_PASS * (off_x * off_x + off_y * off_y)
    alpha = minimum(opacity * exp2(-_HALF_LOG2_E * minimum(minimum(on_surfel, on_screen), _FAINT)), MAX_ALPHA)
    hit = (alpha >= MIN_ALPHA) & (abs(w) > 0.0)
    return hit, alpha, on_surfel <= on_screen, (dx, dy, u, v, inverse, off_x, off_y)


@inline
def _open_blocks(state: Array, candidates: int) -> int:
    """Those of the candidates in which some pixel has not stopped."""
    still_open = 0
    while candidates:
        block = lowest_bit(candidates)
        candidates &= candidates - 1
        still_open |= any_lane(load(state, block * STATE + TRANSMITTANCE * LANES) > 0.0) << block
    return still_open


@inline
def _blend_bin(
    records: Array, features: Array, bins: Any, order: Array, left: int, top: int, extras: bool, buffers: Any
) -> None:
    sums, state, values = buffers
    channels = sums.shape[1]
    blended = channels - 2 * extras
    open_blocks, changed = _open_blocks(state, -1), 0
    for rank in range(len(order)):
        # Looking only now and then lets the processor start on a surfel before it has finished the last.
        if rank % 32 == 0:
            open_blocks, changed = (open_blocks & ~changed) | _open_blocks(state, changed), 0
        entry = order[rank] & ENTRY_BITS
        remaining, touched = bins.blocks[entry] & open_blocks, 0
        if remaining:
            upcoming = bins.surfels[order[min(rank + LOOK_AHEAD, len(order) - 1)] & ENTRY_BITS]
            prefetch(records, upcoming * RECORD)
            prefetch(features, upcoming * features.shape[1])
            changed |= remaining
            surfel = load_surfel(records, bins.surfels[entry], left, top)
            load_channels(records, features, bins.surfels[entry], values)
            while remaining:
                block = lowest_bit(remaining)
                remaining &= remaining - 1
                hit, alpha, _, _ = meet(surfel, block)
                pixel, at = block * STATE, block * channels * LANES
                before = load(state, pixel + TRANSMITTANCE * LANES)  # negated once the pixel has stopped
                after = before - before * alpha
                shown = hit & (after > MIN_TRANSMITTANCE)
                weight = where(shown, before * alpha, 0.0)
                store(state, pixel + TRANSMITTANCE * LANES, where(shown, after, where(hit, -abs(before), before)))
                store(state, pixel + LAST_RANK * LANES, where(shown, rank, load(state, pixel + LAST_RANK * LANES)))
                touched |= any_lane(shown) << block
                if extras:
                    depth, early = load_one(values, DEPTH), shown & (before > 0.5)
                    gaps = depth * load(sums, at + ALPHA * LANES) - load(sums, at + DEPTH * LANES)
                    distortion, median = at + blended * LANES, at + (blended + 1) * LANES
                    store(sums, distortion, load(sums, distortion) + 2.0 * weight * gaps)
                    store(sums, median, where(early, depth, load(sums, median)))
                    median_rank = pixel + MEDIAN_RANK * LANES
                    store(state, median_rank, where(early, rank, load(state, median_rank)))
                group = 0
                while group < blended:
                    for offset in range(CHANNEL_GROUP):
                        index = at + (group + offset) * LANES
                        store(sums, index, load(sums, index) + weight * load_one(values, group + offset))
                    group += CHANNEL_GROUP
        bins.blocks[entry] = touched


@worker
def _blend_bins(
    records: Array, features: Array, bins: Any, extras: bool, image: Array, states: Array, tickets: Array, scratch: Any
) -> None:
    sums, values, spare, histogram = scratch
    planes, height, width = image.shape
    across, channels = (width + BIN - 1) // BIN, sums.shape[1]
    values[ALPHA] = 1.0
    while True:
        ticket = take_ticket(tickets)
        if ticket >= len(bins.queue):
            return
        index = bins.queue[ticket]
        left, top = index % across * BIN, index // across * BIN
        order = bins.order[bins.starts[index] : bins.starts[index + 1]]
        if len(order) == 0:
            for plane in range(planes):
                for y in range(top, min(top + BIN, height)):
                    for x in range(left, min(left + BIN, width)):
                        image[plane, np.uint64(y), np.uint64(x)] = 0.0
            continue

        state = states[ticket]
        for block in range(BLOCKS):
            inside = (load(PIXEL_X, block * LANES) < width - left) & (load(PIXEL_Y, block * LANES) < height - top)
            store(state, block * STATE + TRANSMITTANCE * LANES, where(inside, 1.0, -1.0))
            store(state, block * STATE + LAST_RANK * LANES, -1.0)
            store(state, block * STATE + MEDIAN_RANK * LANES, -1.0)
            for channel in range(channels):
                store(sums, (block * channels + channel) * LANES, 0.0)
        sort_by_depth(order, spare, histogram)
        _blend_bin(records, features, bins, order, left, top, extras, (sums, state, values))

        for block in range(BLOCKS):
            store(state, block * STATE + DEPTH_SUM * LANES, load(sums, (block * channels + DEPTH) * LANES))
        for plane in range(planes):
            channel = plane if plane < planes - 2 * extras else plane + channels - planes
            for block in range(BLOCKS):
                x, y = left + block % BIN_BLOCKS * BLOCK, top + block // BIN_BLOCKS * BLOCK
                if x + BLOCK <= width and y + BLOCK <= height:
                    value = load(sums, (block * channels + channel) * LANES)
                    store_square(image, (plane * height + y) * width + x, width, value)
                elif x < width and y < height:
                    for lane in range(LANES):
                        if x + lane % BLOCK < width and y + lane // BLOCK < height:
                            image[plane, y + lane // BLOCK, x + lane % BLOCK] = sums[block, channel, lane]


@kernel
def blend(
    records: Array, features: Array, bins: Any, extras: bool, image: Array, states: Array, tickets: Array, scratch: Any
) -> None:
    """Sorts the bins and fills `image` [channels, then distortion and median with `extras`, H, W] and `states`."""
    sums, values, spare, histogram = scratch
    for thread in prange(len(sums)):
        own = sums[thread], values[thread], spare[thread], histogram[thread]
        _blend_bins(records, features, bins, extras, image, states, tickets, own)
