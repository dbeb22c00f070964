"""Which surfels reach which bin, and in what order."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import prange

from .jit import inline, kernel, worker
from .layout import BIN_BLOCKS, RECORD_DEPTH, Bins

Array = np.ndarray
ENTRY_BITS = 0xFFFFFFFF  # of an element of `Bins.order`
DIGITS = 256
_EVERY_ROW = 0x0101010101010101


@inline
def _blocks_in_bin(left: int, top: int, right: int, bottom: int) -> int:
    """The blocks of a box, given relative to the bin's corner."""
    columns = (2 << min(right, BIN_BLOCKS - 1)) - (1 << max(left, 0))
    rows = (256 << (BIN_BLOCKS * min(bottom, BIN_BLOCKS - 1))) - (1 << (BIN_BLOCKS * max(top, 0)))
    return (columns * _EVERY_ROW) & rows


@worker
def _visit(boxes: Array, depth_bits: Array, across: int, cursors: Array, bins: Any, part: int, parts: int) -> None:
    """Counts one part's entries, by bin and by surfel, or writes them once `bins` has room for them."""
    count, writing = boxes.shape[1], len(bins.surfels) > 0
    for surfel in range(count * part // parts, count * (part + 1) // parts):
        left, top, right, bottom = boxes[0, surfel], boxes[1, surfel], boxes[2, surfel], boxes[3, surfel]
        first_column, first_row = left // BIN_BLOCKS, top // BIN_BLOCKS
        last_column = right // BIN_BLOCKS
        entries = (last_column - first_column + 1) * (bottom // BIN_BLOCKS - first_row + 1)
        if not writing:
            bins.surfel_starts[surfel + 1] = entries
        column, row = first_column, first_row
        for index in range(entries):  # one flat loop mispredicts less than two
            entry = cursors[row * across + column]
            cursors[row * across + column] = entry + 1
            if writing:
                x, y = column * BIN_BLOCKS, row * BIN_BLOCKS
                bins.surfels[entry] = surfel
                bins.blocks[entry] = _blocks_in_bin(left - x, top - y, right - x, bottom - y)
                bins.order[entry] = (np.int64(depth_bits[surfel, RECORD_DEPTH]) << 32) | entry
                bins.by_surfel[bins.surfel_starts[surfel] + index] = entry
            row += column == last_column
            column = first_column if column == last_column else column + 1


@kernel
def _visit_all(boxes: Array, depth_bits: Array, across: int, cursors: Array, bins: Any) -> None:
    for part in prange(len(cursors)):
        _visit(boxes, depth_bits, across, cursors[part], bins, np.int64(part), len(cursors))


def fill_bins(records: Array, boxes: Array, across: int, down: int, threads: int) -> Bins:
    """A counting sort by bin. Each bin lists its surfels by index, whatever the number of threads."""
    surfel_starts = np.zeros(len(records) + 1, np.int64)
    starts = np.zeros(across * down + 1, np.int64)

    def with_room(entries: int, queue: Array) -> Bins:
        columns = (np.empty(entries, kind) for kind in (np.int32, np.int64, np.int64, np.uint32))
        return Bins(starts, queue, *columns, surfel_starts)  # type: ignore[call-arg]

    depth_bits = records.view(np.int32)  # positive floats sort as their bits do
    counts = np.zeros((threads, across * down), np.int64)
    _visit_all(boxes, depth_bits, across, counts, with_room(0, starts))
    totals = counts.sum(0)
    np.cumsum(totals, out=starts[1:])
    np.cumsum(surfel_starts, out=surfel_starts)
    if starts[-1] > ENTRY_BITS:
        raise MemoryError("The surfels cover too many pixels to be drawn")
    bins = with_room(starts[-1], np.argsort(-totals))
    if starts[-1]:
        _visit_all(boxes, depth_bits, across, starts[:-1] + counts.cumsum(0) - counts, bins)
    return bins


@worker
def sort_by_depth(order: Array, spare: Array, histogram: Array) -> None:
    """A stable radix sort on the upper 32 bits, with as few passes as their range needs."""
    count = len(order)
    low, high = ENTRY_BITS, 0
    for index in range(count):
        low, high = min(low, order[index] >> 32), max(high, order[index] >> 32)
    source, target, shift = order, spare, 0
    while (high - low) >> shift > 0:
        for digit in range(DIGITS):
            histogram[digit] = 0
        for index in range(count):
            histogram[(((source[index] >> 32) - low) >> shift) & (DIGITS - 1)] += 1
        total = 0
        for digit in range(DIGITS):
            histogram[digit], total = total, total + histogram[digit]
        for index in range(count):
            digit = (((source[index] >> 32) - low) >> shift) & (DIGITS - 1)
            target[np.uint64(histogram[digit])] = source[index]
            histogram[digit] += 1
        source, target, shift = target, source, shift + 8
    if shift & 8:
        for index in range(count):
            order[index] = spare[index]
