"""Blending each block's surfels, front to back.

A block takes its surfels in batches, and a batch goes through several short loops. In one long loop each operation
would wait for the last; in short ones the processor overlaps several surfels.
"""

import math
from typing import Any

import numpy as np
from numba import prange

from ..jit.atomics import fetch_and_add
from ..jit.kernels import inline, kernel, worker
from ..jit.simd import LANES, exp2, load, load_one, maximum, minimum, splat, store, to_bits, where
from . import layout
from .binning import sort_by_depth
from .layout import BIN, BIN_BLOCKS, BLOCK, BLOCKS, CHANNELS, DEPTH, LOW_HALF, MAX_CHANNELS, STATE
from .memory import HELD, add_weighted, load_vectors, peek, poke, prefetch, store_square, store_vectors
from .rules import LOW_PASS, MAX_ALPHA, MIN_ALPHA, MIN_TRANSMITTANCE

Array = np.ndarray
_BATCH = 96  # entries of a row of blocks, of which one block gets about a quarter
LOOK_AHEAD = 24  # entries; depth order jumps about in memory
PIXEL_X = (np.arange(LANES) % BLOCK + 0.5).astype(np.float32)  # from the block's corner
PIXEL_Y = (np.arange(LANES) // BLOCK + 0.5).astype(np.float32)
_HALF_LOG2_E = 0.5 / math.log(2)
_FAINT = 64.0  # a squared distance in σ at which nothing shows

# A thread's `work` array: a vector for each pair of the batch, twice, then one for each plane of the image.
_DISTANCES, _WEIGHTS, _SUMS = 0, _BATCH * LANES, 2 * _BATCH * LANES
FORWARD_WORK = _SUMS + (MAX_CHANNELS + 2) * LANES


@inline
def fill_table(records: Array, bins: Any, start: int, count: int, table: Array) -> None:
    """Copies a bin's records to `table`, by rank, where they stay in the cache."""
    width = records.shape[1]
    for rank in range(count):
        upcoming = peek(bins.order, start + min(rank + LOOK_AHEAD, count - 1)) & LOW_HALF
        prefetch(records, upcoming * width)
        prefetch(records, upcoming * width + width - 1)
        surfel, column = peek(bins.order, start + rank) & LOW_HALF, 0
        while column < width:
            at = min(column, width - LANES)
            store(table, rank * width + at, load(records, surfel * width + at))
            column += LANES


@inline
def meet(table: Array, at: int, x: Any, y: Any) -> Any:
    """Pixels against the record at `at`: the squared distance ρ, whether the ray decides it rather than the blob,
    the ray's hit (u, v), the offset from the blob, and whether the ray meets the surfel's plane at all."""
    dx, dy = x - load_one(table, at + layout.X), y - load_one(table, at + layout.Y)
    u = load_one(table, at + layout.YV) * dx - load_one(table, at + layout.XV) * dy
    v = load_one(table, at + layout.XU) * dy - load_one(table, at + layout.YU) * dx
    w = load_one(table, at + layout.AREA) - load_one(table, at + layout.ZU) * u - load_one(table, at + layout.ZV) * v
    off_x, off_y = dx - load_one(table, at + layout.BLOB_X), dy - load_one(table, at + layout.BLOB_Y)
    on_screen = minimum(LOW_PASS * (off_x * off_x + off_y * off_y), _FAINT)
    inverse = 1.0 / w
    u, v = u * inverse, v * inverse
    on_surfel = u * u + v * v
    return minimum(on_surfel, on_screen), on_surfel < on_screen, u, v, off_x, off_y, abs(w) > 0.0


@inline
def alpha_at(table: Array, at: int, distance: Any) -> Any:
    return minimum(load_one(table, at + layout.OPACITY) * exp2(-_HALF_LOG2_E * distance), MAX_ALPHA)


@inline
def _weigh(table: Array, batch: Array, size: int, x: Any, y: Any, light: Any, final: Any, work: Array) -> Any:
    """Leaves in `batch` those of its ranks that show, as in `Pairs.shown`, and their weights in `work`.

    `light` is the transmittance as if no pixel ever stopped, `final` that behind the last surfel to show.
    """
    width = table.shape[1]
    for index in range(size):
        distance, _, _, _, _, _, crosses = meet(table, peek(batch, index) * width, x, y)
        store(work, _DISTANCES + index * LANES, where(crosses, distance, _FAINT))
    for index in range(size):
        at = _DISTANCES + index * LANES
        alpha = alpha_at(table, peek(batch, index) * width, load(work, at))
        store(work, at, where(alpha >= MIN_ALPHA, alpha, 0.0))
    kept = 0
    for index in range(size):
        alpha = load(work, _DISTANCES + index * LANES)
        weight = alpha * light
        light = maximum(light * (1.0 - alpha), 0.5 * MIN_TRANSMITTANCE)  # denormal numbers are slow
        weight = where(light > MIN_TRANSMITTANCE, weight, 0.0)
        shown = weight > 0.0  # Without AVX-512, joining two masks is slow.
        final = where(shown, light, final)
        store(work, _WEIGHTS + kept * LANES, weight)
        poke(batch, kept, peek(batch, index) << LANES | to_bits(shown))
        kept += to_bits(shown) != 0
    return kept, light, final


@inline
def _add_extras(table: Array, batch: Array, size: int, work: Array, running: Any) -> Any:
    """Must run before the batch is added to the sums."""
    distortion, median, rank = running
    covered, depths = load(work, _SUMS + layout.ALPHA * LANES), load(work, _SUMS + DEPTH * LANES)
    for index in range(size):
        own_rank, weight = peek(batch, index) >> LANES, load(work, _WEIGHTS + index * LANES)
        depth = load_one(table, own_rank * table.shape[1] + CHANNELS + DEPTH)
        early = (weight > 0.0) & (covered < 0.5)
        median, rank = where(early, depth, median), where(early, own_rank, rank)
        distortion += 2.0 * weight * (depth * covered - depths)
        covered, depths = covered + weight, depths + weight * depth
    return distortion, median, rank


@inline
def _add_channels(table: Array, batch: Array, size: int, work: Array) -> None:
    width, channel = table.shape[1], 0
    while CHANNELS + channel < width:
        totals = load_vectors(work, _SUMS + channel * LANES)
        for index in range(size):
            at = (peek(batch, index) >> LANES) * width + CHANNELS + channel
            totals = add_weighted(totals, load(work, _WEIGHTS + index * LANES), table, at)
        store_vectors(work, _SUMS + channel * LANES, totals)
        channel += HELD


@inline
def _write_block(work: Array, image: Array, left: int, top: int) -> None:
    planes, height, width = image.shape
    for plane in range(planes):
        if left + BLOCK <= width and top + BLOCK <= height:
            store_square(image, (plane * height + top) * width + left, width, load(work, _SUMS + plane * LANES))
        else:
            lane = 0
            while lane < LANES:
                x, y = left + lane % BLOCK, top + lane // BLOCK
                if x < width and y < height:
                    image[plane, y, x] = work[_SUMS + plane * LANES + lane]
                lane += 1


@inline
def _clear_bin(image: Array, left: int, top: int) -> None:
    planes, height, width = image.shape
    for plane in range(planes):
        for y in range(top, min(top + BIN, height)):
            if left + BIN <= width:
                for x in range(0, BIN, LANES):
                    store(image, (plane * height + y) * width + left + x, 0.0)
            else:
                for x in range(left, width):
                    image[plane, np.uint64(y), np.uint64(x)] = 0.0


@inline
def _select(reaches: Array, first: int, end: int, bit: int, shift: int, selected: Array) -> int:
    """Copies, shifted right, those of `reaches` that have a bit set, without a branch to mispredict."""
    count = 0
    for index in range(first, end):
        reach = peek(reaches, index)
        poke(selected, count, reach >> shift)
        count += reach >> bit & 1
    return count


@worker
def _blend_bins(records: Array, bins: Any, channels: int, image: Array, pairs: Any, counters: Array, own: Any) -> None:
    table, work, lists = own
    reaches, in_row, batch = lists[0], lists[1], lists[2]
    planes, height, width = image.shape
    across, extras, keep = (width + BIN - 1) // BIN, planes > channels, len(pairs.starts) > 0
    while True:
        ticket = fetch_and_add(counters, 0, 1)
        if ticket >= len(bins.queue):
            return
        index = peek(bins.queue, ticket)
        start, count = peek(bins.starts, index), peek(bins.starts, index + 1) - peek(bins.starts, index)
        bin_left, bin_top = index % across * BIN, index // across * BIN
        if count == 0:
            _clear_bin(image, bin_left, bin_top)
            continue
        saved = fetch_and_add(counters, 1, sort_by_depth(bins, start, count, reaches, in_row, batch))
        fill_table(records, bins, start, count, table)
        row_count = 0

        for block in range(BLOCKS):
            row, column = block // BIN_BLOCKS, block % BIN_BLOCKS
            if column == 0:
                row_count = _select(reaches, 0, count, BIN_BLOCKS + row, 0, in_row)
            left, top = bin_left + column * BLOCK, bin_top + row * BLOCK
            x, y = load(PIXEL_X, 0) + left, load(PIXEL_Y, 0) + top
            light, final = where((x < width) & (y < height), 1.0, 0.0), splat(1.0)
            running = splat(0.0), splat(0.0), splat(-1.0)
            for channel in range(table.shape[1] - CHANNELS):
                store(work, _SUMS + channel * LANES, 0.0)

            first_saved, position = saved, 0
            while position < row_count and to_bits(light > MIN_TRANSMITTANCE) != 0:
                size = _select(in_row, position, min(position + _BATCH, row_count), column, 2 * BIN_BLOCKS, batch)
                position += _BATCH
                size, light, final = _weigh(table, batch, size, x, y, light, final, work)
                if extras:
                    running = _add_extras(table, batch, size, work, running)
                _add_channels(table, batch, size, work)
                if keep:
                    for item in range(size):
                        poke(pairs.shown, saved + item, peek(batch, item))
                    saved += size

            distortion, median, median_rank = running
            if keep:
                poke(pairs.starts, ticket * (BLOCKS + 1) + block, first_saved)
                poke(pairs.starts, ticket * (BLOCKS + 1) + block + 1, saved)
                state = (ticket * BLOCKS + block) * STATE
                store(pairs.states, state + layout.TRANSMITTANCE, final)
                store(pairs.states, state + layout.MEDIAN_RANK, median_rank)
                store(pairs.states, state + layout.DEPTH_SUM, load(work, _SUMS + DEPTH * LANES))
            store(work, _SUMS + channels * LANES, distortion)
            store(work, _SUMS + (channels + 1) * LANES, median)
            if left < width and top < height:
                _write_block(work, image, left, top)


@kernel
def blend(records: Array, bins: Any, channels: int, image: Array, pairs: Any, counters: Array, scratch: Any) -> None:
    """Sorts the bins and fills `image` [planes, H, W], and `pairs` if it has room.

    Two planes beyond `channels` ask for distortion and median. `counters` is two zeros, with which the threads share
    out the bins and `pairs.shown`.
    """
    tables, work, lists = scratch
    for thread in prange(len(tables)):
        _blend_bins(records, bins, channels, image, pairs, counters, (tables[thread], work[thread], lists[thread]))
