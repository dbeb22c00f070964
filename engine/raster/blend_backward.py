"""The gradient of blending, back to front.

With u, v, w, dx and dy as in `meet`, and du, dv, dw the loss's derivatives by the first three, an entry's SHAPE_SUMS
are the sums over its pixels of

    du·dx, du·dy, du, dv·dx, dv·dy, dv, dw, dw·u, dw·v    where the ray decides alpha,
    q·off_x, q·off_y                                      where the low-pass blob does,
    q = alpha · ∂loss/∂alpha                              everywhere.

Every entry has its own row of sums, so threads share nothing and the result does not depend on their number.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import prange

from .binning import ENTRY_BITS
from .blend_forward import LOOK_AHEAD, load_channels, load_surfel, meet
from .jit import inline, kernel, worker
from .layout import (
    ALPHA,
    BIN,
    BIN_BLOCKS,
    BLOCK,
    BLOCKS,
    CHANNEL_GROUP,
    DEPTH,
    DEPTH_SUM,
    LAST_RANK,
    MEDIAN_RANK,
    RECORD,
    SHAPE_SUMS,
    STATE,
    TRANSMITTANCE,
)
from .rules import MAX_ALPHA
from .simd import (
    LANES,
    equal,
    load,
    load_one,
    load_square,
    lowest_bit,
    prefetch,
    splat,
    store,
    store_sums,
    take_ticket,
    where,
)

Array = np.ndarray

# Running values of each pixel, laid out like the saved state. "Behind" sums over the surfels already undone.
_LIGHT, _LOSS_BEHIND, _WEIGHT_BEHIND, _DEPTH_BALANCE = range(4)


@inline
def _read_plane(image: Array, plane: int, left: int, top: int, upstream: Array, channel: int) -> None:
    """Copies one bin of an image plane to a channel of `upstream` [BLOCKS, channels, LANES]."""
    _, height, width = image.shape
    for block in range(BLOCKS):
        x, y = left + block % BIN_BLOCKS * BLOCK, top + block // BIN_BLOCKS * BLOCK
        at = (block * upstream.shape[1] + channel) * LANES
        if x + BLOCK <= width and y + BLOCK <= height:
            store(upstream, at, load_square(image, (plane * height + y) * width + x, width))
        else:
            for lane in range(LANES):
                row, column = y + lane // BLOCK, x + lane % BLOCK
                upstream[block, channel, lane] = image[plane, row, column] if row < height and column < width else 0.0


@inline
def _undo_bin(
    records: Array, features: Array, bins: Any, order: Array, left: int, top: int, extras: bool, buffers: Any
) -> None:
    upstream, state, running, values, by_channel, sums = buffers
    channels, width = upstream.shape[1], sums.shape[1]
    blended = width - SHAPE_SUMS
    for rank in range(len(order) - 1, -1, -1):
        entry = order[np.uint64(rank)] & ENTRY_BITS
        remaining = bins.blocks[entry]
        if remaining == 0:
            continue
        next_entry = order[max(rank - LOOK_AHEAD, 0)] & ENTRY_BITS
        prefetch(records, bins.surfels[next_entry] * RECORD)
        prefetch(features, bins.surfels[next_entry] * features.shape[1])
        surfel = load_surfel(records, bins.surfels[entry], left, top)
        load_channels(records, features, bins.surfels[entry], values)
        zu, zv = surfel[2]
        u_dx = u_dy = u_sum = v_dx = v_dy = v_sum = w_sum = w_u = w_v = blob_x = blob_y = q_sum = splat(0.0)
        while remaining:
            block = lowest_bit(remaining)
            remaining &= remaining - 1
            hit, alpha, by_ray, (dx, dy, u, v, inverse, off_x, off_y) = meet(surfel, block)
            pixel, at = block * STATE, block * channels * LANES
            shown = hit & (load(state, pixel + LAST_RANK * LANES) >= rank)
            alpha = where(shown, alpha, 0.0)
            through = 1.0 / (1.0 - alpha)
            before = load(running, pixel + _LIGHT * LANES) * through
            store(running, pixel + _LIGHT * LANES, before)
            weight = alpha * before

            d_weight, group = splat(0.0), 0
            while group < blended:
                part = splat(-0.0)
                for offset in range(CHANNEL_GROUP):
                    channel = group + offset
                    given = load(upstream, at + channel * LANES)
                    part += given * load_one(values, channel)
                    store(by_channel, channel * LANES, load(by_channel, channel * LANES) + given * weight)
                d_weight += part
                group += CHANNEL_GROUP
            if extras:
                depth, d_distortion = load_one(values, DEPTH), 2.0 * load(upstream, at + blended * LANES)
                weight_behind = load(running, pixel + _WEIGHT_BEHIND * LANES)
                # Both balances are the sum in front of this surfel less the sum behind it.
                weight_balance = 1.0 - before - weight_behind
                depth_balance = load(running, pixel + _DEPTH_BALANCE * LANES) - weight * depth
                store(running, pixel + _WEIGHT_BEHIND * LANES, weight_behind + weight)
                store(running, pixel + _DEPTH_BALANCE * LANES, depth_balance - weight * depth)
                d_weight += d_distortion * (depth * weight_balance - depth_balance)
                is_median = equal(load(state, pixel + MEDIAN_RANK * LANES), rank)
                d_median = where(is_median, load(upstream, at + (blended + 1) * LANES), 0.0)
                d_depth = d_distortion * weight * weight_balance + d_median
                store(by_channel, DEPTH * LANES, load(by_channel, DEPTH * LANES) + d_depth)

            behind = load(running, pixel + _LOSS_BEHIND * LANES)
            store(running, pixel + _LOSS_BEHIND * LANES, behind + weight * d_weight)
            q = where(alpha < MAX_ALPHA, weight * d_weight - alpha * through * behind, 0.0)
            q_sum += q
            q_blob = where(by_ray, 0.0, q)
            blob_x += q_blob * off_x
            blob_y += q_blob * off_y
            inverse = where(by_ray & shown, inverse, 0.0)
            pull = q * (inverse * inverse)
            dw = pull * ((u * u + v * v) * inverse)
            du, dv = -(pull * u + zu * dw), -(pull * v + zv * dw)
            u_dx, u_dy, u_sum = u_dx + du * dx, u_dy + du * dy, u_sum + du
            v_dx, v_dy, v_sum = v_dx + dv * dx, v_dy + dv * dy, v_sum + dv
            w_sum, w_u, w_v = w_sum + dw, w_u + dw * u, w_v + dw * v

        row = entry * width
        store_sums(sums, row, (u_dx, u_dy, u_sum, v_dx))
        store_sums(sums, row + 4, (v_dy, v_sum, w_sum, w_u))
        store_sums(sums, row + 8, (w_v, blob_x, blob_y, q_sum))
        group = 0
        while group < blended:
            at = group * LANES
            first, second = load(by_channel, at), load(by_channel, at + LANES)
            third, fourth = load(by_channel, at + 2 * LANES), load(by_channel, at + 3 * LANES)
            store_sums(sums, row + SHAPE_SUMS + group, (first, second, third, fourth))
            for offset in range(CHANNEL_GROUP):
                store(by_channel, at + offset * LANES, 0.0)
            group += CHANNEL_GROUP


@worker
def _undo_bins(
    records: Array, features: Array, bins: Any, given: Any, states: Array, sums: Array, tickets: Array, scratch: Any
) -> None:
    upstream, running, values, by_channel = scratch
    images, first_channels, across, extras = given
    values[ALPHA] = 1.0
    while True:
        ticket = take_ticket(tickets)
        if ticket >= len(states):
            return
        index, state = bins.queue[ticket], states[ticket]
        left, top = index % across * BIN, index // across * BIN
        for output in range(len(images)):
            for plane in range(len(images[output])):
                _read_plane(images[output], plane, left, top, upstream, first_channels[output] + plane)
        for pixel in range(0, BLOCKS * STATE, STATE):
            store(running, pixel + _LIGHT * LANES, abs(load(state, pixel + TRANSMITTANCE * LANES)))
            store(running, pixel + _LOSS_BEHIND * LANES, 0.0)
            store(running, pixel + _WEIGHT_BEHIND * LANES, 0.0)
            store(running, pixel + _DEPTH_BALANCE * LANES, load(state, pixel + DEPTH_SUM * LANES))
        order = bins.order[bins.starts[index] : bins.starts[index + 1]]
        buffers = upstream, state, running, values, by_channel, sums
        _undo_bin(records, features, bins, order, left, top, extras, buffers)


@kernel
def unblend(
    records: Array,
    features: Array,
    bins: Any,
    images: Any,
    first_channels: Array,
    across: int,
    extras: bool,
    states: Array,
    sums: Array,
    tickets: Array,
    scratch: Any,
) -> None:
    """Fills the row of `sums` of each entry that showed, from the gradients `images`, each [planes or 0, H, W]."""
    upstream, running, values, by_channel = scratch
    for thread in prange(len(upstream)):
        own = upstream[thread], running[thread], values[thread], by_channel[thread]
        _undo_bins(records, features, bins, (images, first_channels, across, extras), states, sums, tickets, own)
