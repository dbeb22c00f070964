"""Place charts in the unit square at one scale, as large as it can be. They are turned, never mirrored.

On a grid of cells, a chart with its gutter is one run of cells in each row.
Large charts come first, and each goes as low as it can.
"""

from typing import NamedTuple

import cv2
import numpy as np

from ...jit.kernels import serial_kernel, worker
from .flatten import Chart, planar
from .options import UV


class Layout(NamedTuple):
    """A chart's point z goes to scale · turn · z + shift."""

    scale: float
    turns: np.ndarray  # [C] complex, of length 1
    shifts: np.ndarray  # [C] complex


class _Grid(NamedTuple):
    room: np.ndarray  # [N, N + 1] free cells from each one rightwards; or, negated, taken ones
    widest: np.ndarray  # [N] the longest free run in each row
    runs: np.ndarray  # [N, 2] one chart's first cell in each of its rows, and the one after its last


def packed(charts: list[Chart], size: int) -> Layout:
    """With gutters for a texture of `size` texels."""
    count = len(charts)
    cells = max(UV.cells, int(UV.cells_per_chart * np.sqrt(count)))
    gutter = cells * min(UV.gutter / size, UV.most_gutter / np.ceil(np.sqrt(count)))
    edges = np.concatenate([chart.outline for chart in charts])
    starts = np.cumsum([0] + [len(chart.outline) for chart in charts])
    options = np.outer([_upright(chart) for chart in charts], np.exp(2j * np.pi * np.arange(UV.turns) / UV.turns))
    areas = np.array([chart.area for chart in charts])
    grid = _Grid(np.empty((cells, cells + 1), np.int32), np.empty(cells, np.int32), np.empty((cells, 2), np.int32))

    def attempt(scale: float, order: np.ndarray) -> Layout | None:
        turns, shifts = np.empty(count, complex), np.empty(count, complex)
        if _place_all(edges, starts, options * (scale * cells), order, gutter, grid, turns, shifts):
            return Layout(scale, turns / (scale * cells), shifts / cells)
        return None

    order, too_large = np.argsort(-areas, kind="stable"), 1 / np.sqrt(areas.sum())
    while not (best := attempt(too_large / 2, order)):
        too_large /= 2
    while too_large > UV.scale_step * best.scale:
        if layout := attempt(middle := np.sqrt(too_large * best.scale), order):
            best = layout
        else:
            too_large = middle
    random = np.random.default_rng(0)
    for _ in range(min(UV.placements // count, UV.most_orders)):
        order = np.argsort(-areas * random.lognormal(0, UV.shuffle, count))
        while layout := attempt(UV.scale_step * best.scale, order):
            best = layout
    return best


def _upright(chart: Chart) -> complex:
    """The turn that aligns the smallest rectangle around a chart with the axes."""
    return np.exp(-1j * np.radians(cv2.minAreaRect(planar(chart.outline[:, 0]))[2]))


@serial_kernel
def _place_all(
    edges: np.ndarray,
    starts: np.ndarray,
    options: np.ndarray,
    order: np.ndarray,
    gutter: float,
    grid: _Grid,
    turns: np.ndarray,
    shifts: np.ndarray,
) -> bool:
    """Choose `turns` from the `options` [C, T], which scale to cells too, and `shifts`. False if one has no room."""
    cells = len(grid.room)
    for y in range(cells):
        grid.widest[y] = cells
        for x in range(cells + 1):
            grid.room[y, x] = cells - x
    for chart in order:
        outline = edges[starts[chart] : starts[chart + 1]]
        lowest, best_x, best_y = 2.0 * cells, -1, -1
        for turn in options[chart]:
            width, height, _ = _draw(outline, turn, gutter, grid.runs)
            if height == 0:
                continue
            level = _level(grid.runs, height)
            x, y = _lowest_place(grid, width, height, min(cells - height, int(lowest - level)))
            if y >= 0 and y + level < lowest:
                lowest, best_x, best_y, turns[chart] = y + level, x, y, turn
        if best_y < 0:
            return False
        _, height, shift = _draw(outline, turns[chart], gutter, grid.runs)
        shifts[chart] = shift + complex(best_x, best_y)
        for row in range(height):
            _take(grid, best_y + row, best_x + grid.runs[row, 0], best_x + grid.runs[row, 1])
    return True


@worker
def _draw(outline: np.ndarray, turn: complex, gutter: float, runs: np.ndarray) -> tuple[int, int, complex]:
    """Fill `runs` with every cell that the chart or its gutter touches.

    Returns their width and height, which are 0 if it exceeds the grid, and the shift that takes the chart there.
    """
    first = turn * outline[0, 0]
    left, right, low, high = first.real, first.real, first.imag, first.imag
    for edge in range(len(outline)):
        p = turn * outline[edge, 0]
        left, right, low, high = min(left, p.real), max(right, p.real), min(low, p.imag), max(high, p.imag)
    margin = gutter + 1e-3  # so that rounding takes nothing below cell 0
    shift = complex(margin - left, margin - low)
    width, height = int(right - left + 2 * margin) + 1, int(high - low + 2 * margin) + 1
    if max(width, height) > len(runs):
        return 0, 0, shift
    for row in range(height):
        runs[row, 0], runs[row, 1] = width - 1, 1
    for edge in range(len(outline)):
        p, q = turn * outline[edge, 0] + shift, turn * outline[edge, 1] + shift
        if p.imag > q.imag:
            p, q = q, p
        rise = q.imag - p.imag
        slope = (q.real - p.real) / max(rise, 1e-9)
        for row in range(int(p.imag - gutter), int(q.imag + gutter) + 1):
            a = p.real + slope * min(max(row - gutter - p.imag, 0.0), rise)
            b = q.real - slope * min(max(q.imag - (row + 1 + gutter), 0.0), rise)
            runs[row, 0] = min(runs[row, 0], int(min(a, b) - gutter))
            runs[row, 1] = max(runs[row, 1], int(max(a, b) + gutter) + 1)
    return width, height, shift


@worker
def _level(runs: np.ndarray, height: int) -> float:
    """The row of the centre of the cells."""
    moment, total = 0.0, 0.0
    for row in range(height):
        moment += row * (runs[row, 1] - runs[row, 0])
        total += runs[row, 1] - runs[row, 0]
    return moment / total


@worker
def _lowest_place(grid: _Grid, width: int, height: int, highest: int) -> tuple[int, int]:
    """The first column and row, up to `highest`, at which all runs are free; or -1, -1."""
    runs, row = grid.runs, height // 2
    for y in range(highest + 1):
        x, clear = 0, 0
        # The row that was last in the way is tried first.
        while x + width <= len(runs) and runs[row, 1] - runs[row, 0] <= grid.widest[y + row]:
            start = x + runs[row, 0]
            room = grid.room[y + row, start]
            if room >= runs[row, 1] - runs[row, 0]:
                clear += 1
                if clear == height:
                    return x, y
                row = row + 1 if row + 1 < height else 0
            else:
                x, clear = x + (-room if room < 0 else room + 1), 0
    return -1, -1


@worker
def _take(grid: _Grid, y: int, start: int, end: int) -> None:
    room, widest = grid.room[y], 0
    for x in range(len(room) - 2, -1, -1):
        room[x] = min(room[x + 1], 0) - 1 if start <= x < end or room[x] < 0 else max(room[x + 1], 0) + 1
        widest = max(widest, room[x])
    grid.widest[y] = widest
