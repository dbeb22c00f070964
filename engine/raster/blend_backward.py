"""The gradient of blending, back to front, in batches and short loops like the forward pass.

With q = alpha · ∂loss/∂alpha and the names of `meet`, an entry's row of sums over its pixels holds

    q·u·u, q·u·v, q·v·v, q·u, q·v, q·ρ·u, q·ρ·v    where the ray decides alpha,
    q·off_x, q·off_y                               where the low-pass blob does,
    q, the weight, and ∂loss/∂depth through distortion and median,

and then the gradient of each channel.
"""

from typing import Any

import numpy as np
from numba import prange

from ..jit.atomics import fetch_and_add
from ..jit.kernels import inline, kernel, worker
from ..jit.simd import LANES, WIDE, equal, from_bits, lane_sums, load, load_one, splat, store, where
from . import layout
from .blend_forward import LOOK_AHEAD, PIXEL_X, PIXEL_Y, alpha_at, fill_table, meet
from .layout import BIN, BIN_BLOCKS, BLOCK, BLOCKS, CHANNELS, DEPTH, GROUP, MAX_CHANNELS, STATE
from .memory import (
    HELD,
    combine,
    load_square,
    load_transposed,
    load_vectors,
    peek,
    prefetch,
    store_group,
)
from .rules import MAX_ALPHA

Array = np.ndarray
_BATCH = 32

# A thread's `work` array: these vectors for each pair of the batch, then the block's upstream gradients.
_DISTANCE, _U, _V, _OFF_X, _OFF_Y, _ALPHA, _D_WEIGHT, _WEIGHT, _D_DEPTH, _PAIR = range(0, 10 * LANES, LANES)
_Q = _ALPHA  # takes its place
_UPSTREAM = _BATCH * _PAIR
_DISTORTION, _MEDIAN = MAX_CHANNELS, MAX_CHANNELS + 1
_FIRST_CHANNELS = (layout.ALPHA, DEPTH, layout.PLANE, layout.NORMAL, layout.FEATURES, _DISTORTION, _MEDIAN)
BACKWARD_WORK = _UPSTREAM + (MAX_CHANNELS + LANES) * LANES


@inline
def _read_block(images: Any, left: int, top: int, work: Array) -> None:
    for output in range(len(images)):
        image = images[output]
        planes, height, width = image.shape
        for plane in range(planes):
            at = _UPSTREAM + (_FIRST_CHANNELS[output] + plane) * LANES
            if left + BLOCK <= width and top + BLOCK <= height:
                store(work, at, load_square(image, (plane * height + top) * width + left, width))
            else:
                lane = 0
                while lane < LANES:
                    x, y = left + lane % BLOCK, top + lane // BLOCK
                    work[at + lane] = image[plane, y, x] if x < width and y < height else 0.0
                    lane += 1


@inline
def _retrace(table: Array, batch: Array, x: Any, y: Any, work: Array) -> None:
    """Finds each pair's geometry and alpha again, and the loss's derivative by its weight."""
    width = table.shape[1]
    for index in range(len(batch)):
        distance, by_ray, u, v, off_x, off_y, _ = meet(table, (peek(batch, index) >> LANES) * width, x, y)
        at = index * _PAIR
        store(work, at + _DISTANCE, distance)
        store(work, at + _U, where(by_ray, u, 0.0))
        store(work, at + _V, where(by_ray, v, 0.0))
        store(work, at + _OFF_X, where(by_ray, 0.0, off_x))
        store(work, at + _OFF_Y, where(by_ray, 0.0, off_y))
    for index in range(len(batch)):
        pair, at = peek(batch, index), index * _PAIR
        alpha = alpha_at(table, (pair >> LANES) * width, load(work, at + _DISTANCE))
        store(work, at + _ALPHA, where(from_bits(pair), alpha, 0.0))
        store(work, at + _D_WEIGHT, 0.0)
    channel = 0
    while CHANNELS + channel < width:
        upstream = load_vectors(work, _UPSTREAM + channel * LANES)
        for index in range(len(batch)):
            at = index * _PAIR + _D_WEIGHT
            term = combine(upstream, table, (peek(batch, index) >> LANES) * width + CHANNELS + channel)
            store(work, at, load(work, at) + term)
        channel += HELD


@inline
def _peel(table: Array, batch: Array, extras: bool, median_rank: Any, running: Any, work: Array) -> Any:
    """Takes the batch off the pixels, back to front, which gives each pair's weight and q."""
    darkness, loss_behind, weight_behind, depth_balance = running  # darkness is one over the transmittance
    for index in range(len(batch) - 1, -1, -1):
        at = index * _PAIR
        alpha, d_weight = load(work, at + _ALPHA), load(work, at + _D_WEIGHT)
        hidden_loss = loss_behind * darkness
        darkness *= 1.0 - alpha
        light = 1.0 / darkness
        weight = alpha * light
        if extras:
            rank = peek(batch, index) >> LANES
            depth = load_one(table, rank * table.shape[1] + CHANNELS + DEPTH)
            d_distortion = 2.0 * load(work, _UPSTREAM + _DISTORTION * LANES)
            # Each balance is the sum in front of this surfel less the sum behind it.
            weight_balance = 1.0 - light - weight_behind
            d_weight += d_distortion * (depth * (weight_balance + weight) - depth_balance)
            weight_behind, depth_balance = weight_behind + weight, depth_balance - 2.0 * weight * depth
            d_median = where(equal(median_rank, rank), load(work, _UPSTREAM + _MEDIAN * LANES), 0.0)
            store(work, at + _D_DEPTH, d_distortion * weight * weight_balance + d_median)
        loss_behind += weight * d_weight
        store(work, at + _WEIGHT, weight)
        store(work, at + _Q, where(alpha < MAX_ALPHA, weight * (d_weight - hidden_loss), 0.0))
    return darkness, loss_behind, weight_behind, depth_balance


@inline
def _add_sums(batch: Array, work: Array, totals: Array) -> None:
    """Adds to `totals`, which gives each group of an entry's row a whole vector."""
    stride = totals.shape[1]
    for index in range(len(batch)):
        at, row = index * _PAIR, (peek(batch, index) >> LANES) * stride
        q, u, v, distance = load(work, at + _Q), load(work, at + _U), load(work, at + _V), load(work, at + _DISTANCE)
        qu, qv = q * u, q * v
        by_ray = qu * u, qu * v, qv * v, qu, qv, qu * distance, qv * distance
        by_blob = q * load(work, at + _OFF_X), q * load(work, at + _OFF_Y)
        others = q, load(work, at + _WEIGHT), load(work, at + _D_DEPTH)
        store(totals, row, load(totals, row) + lane_sums(by_ray + by_blob + others))
    group = 1
    while group * LANES < stride:
        by_pixel = load_transposed(work, _UPSTREAM + (group - 1) * GROUP * LANES, LANES)  # channels across the lanes
        if WIDE:
            _add_pixels(batch, work, totals, group, by_pixel, 0)
        else:  # as many as fit in the registers
            _add_pixels(batch, work, totals, group, by_pixel[:5], 0)
            _add_pixels(batch, work, totals, group, by_pixel[5:10], 5)
            _add_pixels(batch, work, totals, group, by_pixel[10:], 10)
        group += 1


@inline
def _add_pixels(batch: Array, work: Array, totals: Array, group: int, by_pixel: Any, first: int) -> None:
    for index in range(len(batch)):
        row = (peek(batch, index) >> LANES) * totals.shape[1] + group * LANES
        store(totals, row, load(totals, row) + combine(by_pixel, work, index * _PAIR + _WEIGHT + first))


@inline
def _hand_over(bins: Any, start: int, count: int, totals: Array, sums: Array) -> None:
    width, stride = sums.shape[1], totals.shape[1]
    for rank in range(count):
        row = peek(bins.order, start + min(rank + LOOK_AHEAD, count - 1)) >> 32
        prefetch(sums, row * width)
        prefetch(sums, row * width + width - 1)
        row, group = peek(bins.order, start + rank) >> 32, 0
        while group * GROUP < width:
            store_group(sums, row * width + group * GROUP, load(totals, rank * stride + group * LANES))
            group += 1


@worker
def _unblend_bins(
    records: Array, bins: Any, pairs: Any, images: Any, across: int, sums: Array, counter: Array, own: Any
) -> None:
    table, work, totals = own
    extras = len(images[-2]) + len(images[-1]) > 0
    for at in range(BACKWARD_WORK // LANES):
        store(work, at * LANES, 0.0)
    while True:
        ticket = fetch_and_add(counter, 0, 1)
        if ticket >= len(pairs.starts):
            return
        index = peek(bins.queue, ticket)
        start, count = peek(bins.starts, index), peek(bins.starts, index + 1) - peek(bins.starts, index)
        fill_table(records, bins, start, count, table)
        for at in range(count * totals.shape[1] // LANES):
            store(totals, at * LANES, 0.0)
        for block in range(BLOCKS):
            first, end = pairs.starts[ticket, block], pairs.starts[ticket, block + 1]
            if first == end:
                continue
            left = index % across * BIN + block % BIN_BLOCKS * BLOCK
            top = index // across * BIN + block // BIN_BLOCKS * BLOCK
            _read_block(images, left, top, work)
            x, y, state = load(PIXEL_X, 0) + left, load(PIXEL_Y, 0) + top, (ticket * BLOCKS + block) * STATE
            darkness = 1.0 / load(pairs.states, state + layout.TRANSMITTANCE)
            running = darkness, splat(0.0), splat(0.0), load(pairs.states, state + layout.DEPTH_SUM)
            while end > first:
                batch = pairs.shown[max(first, end - _BATCH) : end]
                _retrace(table, batch, x, y, work)
                running = _peel(table, batch, extras, load(pairs.states, state + layout.MEDIAN_RANK), running, work)
                _add_sums(batch, work, totals)
                end -= _BATCH
        _hand_over(bins, start, count, totals, sums)


@kernel
def unblend(
    records: Array, bins: Any, pairs: Any, images: Any, across: int, sums: Array, counter: Array, scratch: Any
) -> None:
    """Fills each entry's row of `sums` from the seven outputs' gradients, `images`, each [planes or 0, H, W]."""
    tables, work, totals = scratch
    for thread in prange(len(tables)):
        own = tables[thread], work[thread], totals[thread]
        _unblend_bins(records, bins, pairs, images, across, sums, counter, own)
