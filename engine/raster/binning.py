"""Which surfels reach which bin, and in what order."""

from typing import Any

import numpy as np
from numba import prange

from ..jit.kernels import inline, kernel, worker
from ..jit.simd import count_bits
from .layout import BIN_BLOCKS, CHANNELS, DEPTH, DEPTH_BITS, ENTRY, GRADIENT_ROW, LOW_HALF, REACH, SURFEL, Bins
from .memory import peek, poke

Array = np.ndarray
DIGITS = 256  # of the radix sort


@inline
def _box(boxes: Array, surfel: int) -> Any:
    at = np.uint64(surfel)
    return np.int64(boxes[0, at]), np.int64(boxes[1, at]), np.int64(boxes[2, at]), np.int64(boxes[3, at])


@worker
def _count_part(boxes: Array, corners: Array, totals: Array, part: int, parts: int) -> None:
    count, stride = boxes.shape[1], corners.shape[1]
    spare_rows = pairs = 0
    for surfel in range(count * part // parts, count * (part + 1) // parts):
        left, top, right, bottom = _box(boxes, surfel)
        pairs += (right + 1 - left) * (bottom + 1 - top)
        left, right = left // BIN_BLOCKS, right // BIN_BLOCKS + 1
        top, bottom = top // BIN_BLOCKS, bottom // BIN_BLOCKS + 1
        spare_rows += max((right - left) * (bottom - top) - 1, 0)
        # Running sums along both axes turn these four marks into a one in every bin of the box.
        poke(corners, top * stride + left, peek(corners, top * stride + left) + 1)
        poke(corners, top * stride + right, peek(corners, top * stride + right) - 1)
        poke(corners, bottom * stride + left, peek(corners, bottom * stride + left) - 1)
        poke(corners, bottom * stride + right, peek(corners, bottom * stride + right) + 1)
    totals[0], totals[1] = spare_rows, pairs


@kernel
def _count(boxes: Array, corners: Array, totals: Array) -> None:
    for part in prange(len(corners)):
        _count_part(boxes, corners[part], totals[part], np.int64(part), len(corners))


@inline
def _bits(first: int, last: int) -> int:
    return (2 << min(last, BIN_BLOCKS - 1)) - (1 << max(first, 0))


@worker
def _write_part(boxes: Array, records: Array, cursors: Array, spare: int, bins: Any, part: int, parts: int) -> None:
    count, across = boxes.shape[1], cursors.shape[1]
    for surfel in range(count * part // parts, count * (part + 1) // parts):
        left, top, right, bottom = _box(boxes, surfel)
        depth_bits = peek(records, surfel * records.shape[1] + CHANNELS + DEPTH)
        first_column, last_column = left // BIN_BLOCKS, right // BIN_BLOCKS
        column, row, gradient_row = first_column, top // BIN_BLOCKS, surfel
        while row <= bottom // BIN_BLOCKS:  # one flat loop mispredicts less than two
            entry = peek(cursors, row * across + column)
            poke(cursors, row * across + column, entry + 1)
            x, y, fields = column * BIN_BLOCKS, row * BIN_BLOCKS, bins.entries[np.uint64(entry)]
            fields[DEPTH_BITS], fields[SURFEL], fields[GRADIENT_ROW] = depth_bits, surfel, gradient_row
            fields[REACH] = _bits(top - y, bottom - y) << BIN_BLOCKS | _bits(left - x, right - x)
            if gradient_row != surfel:
                bins.owners[np.uint64(spare)] = surfel
                spare += 1
            gradient_row = count + spare
            row += column == last_column
            column = first_column if column == last_column else column + 1


@kernel
def _write(boxes: Array, records: Array, cursors: Array, first_spares: Array, bins: Any) -> None:
    for part in prange(len(cursors)):
        _write_part(boxes, records, cursors[part], first_spares[part], bins, np.int64(part), len(cursors))


def fill_bins(records: Array, boxes: Array, across: int, down: int, threads: int) -> tuple[Bins, int]:
    """The bins, each listing its surfels by index, and the most pairs there can be."""
    corners, totals = np.zeros((threads, down + 1, across + 1), np.int64), np.zeros((threads, 2), np.int64)
    _count(boxes, corners, totals)
    counts = corners.cumsum(1).cumsum(2)[:, :-1, :-1].reshape(threads, -1)  # [threads, bins]
    sizes, spares = counts.sum(0), totals[:, 0]
    starts = np.concatenate([[0], sizes.cumsum()])
    if len(records) + starts[-1] > np.iinfo(np.int32).max:
        raise MemoryError("The surfels cover too many pixels to be drawn")
    entries, order = np.empty((starts[-1], ENTRY), np.int32), np.empty(starts[-1], np.int64)
    bins = Bins(starts, np.argsort(-sizes), entries, order, np.empty(spares.sum(), np.int32))
    cursors = np.ascontiguousarray(starts[:-1] + counts.cumsum(0) - counts).reshape(threads, down, across)
    _write(boxes, records.view(np.int32), cursors, spares.cumsum() - spares, bins)
    return bins, int(totals[:, 1].sum())


@inline
def sort_by_depth(bins: Any, start: int, count: int, reaches: Array, spare: Array, histogram: Array) -> int:
    """Fills one bin's part of `bins.order`, lists rank << 16 | REACH in `reaches`, and returns the number of pairs.

    The sort is a stable radix sort, with as few passes as the bin's range of depths needs.
    """
    source, target = reaches, spare
    low, high = LOW_HALF, 0
    for index in range(count):
        bits = peek(bins.entries, (start + index) * ENTRY + DEPTH_BITS)  # positive floats sort as their bits do
        low, high = min(low, bits), max(high, bits)
        poke(source, index, bits << 32 | (start + index))
    shift = 0
    while (high - low) >> shift > 0:
        for digit in range(DIGITS):
            poke(histogram, digit, 0)
        for index in range(count):
            digit = ((peek(source, index) >> 32) - low) >> shift & (DIGITS - 1)
            poke(histogram, digit, peek(histogram, digit) + 1)
        total = 0
        for digit in range(DIGITS):
            total, before = total + peek(histogram, digit), total
            poke(histogram, digit, before)
        for index in range(count):
            item = peek(source, index)
            digit = ((item >> 32) - low) >> shift & (DIGITS - 1)
            place = peek(histogram, digit)
            poke(target, place, item)
            poke(histogram, digit, place + 1)
        source, target, shift = target, source, shift + 8
    pairs = 0
    for rank in range(count):
        at = (peek(source, rank) & LOW_HALF) * ENTRY
        poke(bins.order, start + rank, peek(bins.entries, at + GRADIENT_ROW) << 32 | peek(bins.entries, at + SURFEL))
        reach = peek(bins.entries, at + REACH)
        poke(reaches, rank, rank << 2 * BIN_BLOCKS | reach)
        pairs += count_bits(reach >> BIN_BLOCKS) * count_bits(reach % (1 << BIN_BLOCKS))
    return pairs
