"""Reading a 16-bit picture at 16 places at once."""

from __future__ import annotations

from typing import Any

import numpy as np
from llvmlite import ir

from .kernels import inline
from .simd import FLOATS, INT, LANES, LONG, floor, maximum, minimum, operation, pointer, vector

_INTS = ir.VectorType(INT, LANES)


@operation(vector, "aiv")
def _gather_pairs(builder: Any, data: Any, start: Any, index: Any) -> Any:
    """The bits of the two uint16 at each `start + index`."""
    places, pairs = builder.fptosi(index, _INTS), _INTS(ir.Undefined)
    for lane in map(INT, range(LANES)):
        place = builder.add(start, builder.zext(builder.extract_element(places, lane), LONG))
        pairs = builder.insert_element(pairs, builder.load(pointer(builder, data, place, INT), align=2), lane)
    return builder.bitcast(pairs, FLOATS)


@operation(vector, "v")
def _first(builder: Any, pairs: Any) -> Any:
    return builder.sitofp(builder.and_(builder.bitcast(pairs, _INTS), _INTS([0xFFFF] * LANES)), FLOATS)


@operation(vector, "v")
def _second(builder: Any, pairs: Any) -> Any:
    return builder.sitofp(builder.lshr(builder.bitcast(pairs, _INTS), _INTS([16] * LANES)), FLOATS)


@inline
def sample(pixels: np.ndarray, layout: np.ndarray, view: int, column: Any, row: Any) -> tuple[Any, Any, Any]:
    """The bilinear value and its slopes to the right and down. Places outside the picture read its edge.

    `layout` [V, 3] has each picture's first pixel, width and height. None may have over 2²⁴ pixels, as floats count
    them.
    """
    start, width, height = layout[view, 0], layout[view, 1], layout[view, 2]
    column, row = minimum(maximum(column, 0.0), width - 1.01), minimum(maximum(row, 0.0), height - 1.01)
    left, top = floor(column), floor(row)
    index, across, down = top * width + left, column - left, row - top
    upper, lower = _gather_pairs(pixels, start, index), _gather_pairs(pixels, start + width, index)
    upper_slope, lower_slope = _second(upper) - _first(upper), _second(lower) - _first(lower)
    above, below = _first(upper) + across * upper_slope, _first(lower) + across * lower_slope
    return above + down * (below - above), upper_slope + down * (lower_slope - upper_slope), below - above
