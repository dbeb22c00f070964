"""PatchMatch stereo (Bleyer, Rhemann and Rother 2011): each pixel seeks the plane that its partner photos agree on.

A plane is its inverse depth at the pixel and that value's slopes to the right and down, which are constant across it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..jit.kernels import inline, serial_kernel, worker
from ..jit.sampling import sample
from ..jit.simd import LANES, lane_sums, load, store
from .pictures import SAMPLES, Patch, along, shading_terms, without_shading

_SUMS, _PATTERN = 0, LANES  # places in the scratch array
SCRATCH = _PATTERN + SAMPLES
UNMATCHED = np.float32(-1.0)


class Matching(NamedTuple):
    pixels: np.ndarray  # as in `Pictures`
    layout: np.ndarray
    own_view: int
    partners: np.ndarray  # [S] views
    # [S, 3, 4] float32, from (column, row, 1, inverse depth) in the depth map to homogeneous pixels of each partner
    transfers: np.ndarray
    own: np.ndarray  # [3, 4] the same for the view's own picture
    patch: Patch  # in pixels of the depth map
    steepest: float  # the largest slope, as a share of the inverse depth
    settled: float  # a score above which no far-off plane is tried


@serial_kernel
def sweep(
    matching: Matching,
    limits: np.ndarray,  # [H, W, 2] the largest and the least inverse depth; 0 outside the subject
    planes: np.ndarray,  # [H, W, 3] in and out
    scores: np.ndarray,  # [H, W] in and out; below UNMATCHED where a plane has not been tried on these pictures
    pairs: np.ndarray,  # [H, W, 2] in and out: the two partners that gave the score
    random: np.ndarray,  # [H, W, 7] in -1..1
    step: int,  # 1 from the top left, -1 from the bottom right
    reach: float,  # of a nudge, in widths of a pixel
    scratch: np.ndarray,
) -> None:
    height, width = scores.shape
    for row in range(height) if step > 0 else range(height - 1, -1, -1):
        for column in range(width) if step > 0 else range(width - 1, -1, -1):
            most, least = limits[row, column, 0], limits[row, column, 1]
            if most == 0 or not _read_pattern(matching, column, row, scratch):
                scores[row, column] = UNMATCHED
                continue
            plane, pair, dice = planes[row, column], pairs[row, column], random[row, column]
            for trial in range(0 if scores[row, column] < UNMATCHED else 1, 6):
                nearness, right, down = plane[0], plane[1], plane[2]
                settled = scores[row, column] > matching.settled
                pixel = nearness * matching.steepest * 0.2
                if trial == 1 or trial == 2:  # the neighbours that this sweep has passed
                    x, y = column - step * (trial == 1), row - step * (trial == 2)
                    if not (0 <= x < width and 0 <= y < height) or scores[y, x] <= 0:
                        continue
                    right, down = planes[y, x, 1], planes[y, x, 2]
                    nearness = planes[y, x, 0] + right * (column - x) + down * (row - y)
                elif trial == 3:
                    if settled:
                        continue
                    nearness = most + (least - most) * dice[0] * dice[0]  # most surfaces lie near the hull
                    right, down = pixel * dice[1], pixel * dice[2]
                elif trial == 4:
                    right, down = right + 0.5 * pixel * reach * dice[3], down + 0.5 * pixel * reach * dice[4]
                elif trial == 5:
                    nearness += pixel * reach * dice[5] * abs(dice[6]) * 2
                if trial and not (least <= nearness <= most and max(abs(right), abs(down)) < 5 * pixel):
                    continue
                # Most trials only refine a match, and need not ask the partners that lost.
                known = pair[0] if settled or trial > 3 else -1, pair[1]
                score, best, second = _score(matching, column, row, (nearness, right, down), known, scratch)
                if score > scores[row, column]:
                    scores[row, column], pair[0], pair[1] = score, best, second
                    plane[0], plane[1], plane[2] = nearness, right, down


@inline
def _patch(matching: Matching, view: int, m: np.ndarray, column: Any, row: Any, nearness: Any) -> Any:
    scale = 1.0 / (m[2, 0] * column + m[2, 1] * row + m[2, 3] * nearness + m[2, 2])
    x = (m[0, 0] * column + m[0, 1] * row + m[0, 3] * nearness + m[0, 2]) * scale
    y = (m[1, 0] * column + m[1, 1] * row + m[1, 3] * nearness + m[1, 2]) * scale
    return sample(matching.pixels, matching.layout, view, x, y)[0]


@inline
def _places(matching: Matching, column: int, row: int, half: int) -> tuple[Any, Any, Any, Any]:
    across, down = load(matching.patch.offsets, half * LANES), load(matching.patch.offsets, SAMPLES + half * LANES)
    return across + column, down + row, across, down


@worker
def _read_pattern(matching: Matching, column: int, row: int, scratch: np.ndarray) -> bool:
    """Keep the view's own patch in `scratch`, of unit length if it is well above the noise. False if it is plain."""
    x, y, _, _ = _places(matching, column, row, 0)
    first = _patch(matching, matching.own_view, matching.own, x, y, x * 0.0)
    x, y, _, _ = _places(matching, column, row, 1)
    second = _patch(matching, matching.own_view, matching.own, x, y, x * 0.0)
    first, second = without_shading(matching.patch, first, second, scratch)
    store(scratch, _SUMS, lane_sums((first * first + second * second,)))
    scale = 1 / np.sqrt(scratch[_SUMS] + matching.patch.noise)
    store(scratch, _PATTERN, first * scale)
    store(scratch, _PATTERN + LANES, second * scale)
    return scratch[_SUMS] > matching.patch.noise


@worker
def _score(
    matching: Matching, column: int, row: int, plane: Any, known: tuple[int, int], scratch: np.ndarray
) -> tuple[Any, int, int]:
    """The mean correlation with the two best partners, and those: the others may be hidden, or show a highlight.

    Only the `known` two are tried, unless the first is -1.
    """
    nearness, right, down = plane
    x, y, across, below = _places(matching, column, row, 0)
    z = across * right + below * down + nearness
    x2, y2, across, below = _places(matching, column, row, 1)
    z2 = across * right + below * down + nearness
    best = runner_up = UNMATCHED
    leader = follower = 0
    for turn in range(len(matching.partners) if known[0] < 0 else 2):
        index = turn if known[0] < 0 else known[1] if turn else known[0]
        view, transfer = matching.partners[index], matching.transfers[index]
        first, second = _patch(matching, view, transfer, x, y, z), _patch(matching, view, transfer, x2, y2, z2)
        store(scratch, _SUMS, first)
        first, second = first - scratch[_SUMS], second - scratch[_SUMS]  # or the squares would lose their digits
        products = along(scratch, _PATTERN, first, second), first * first + second * second
        store(scratch, _SUMS, lane_sums(products + shading_terms(matching.patch, first, second)))
        spread = scratch[_SUMS + 1]
        for term in range(2, 8):
            spread -= scratch[_SUMS + term] ** 2
        score = np.float32(scratch[_SUMS] / np.sqrt(max(spread, 0.0) + matching.patch.noise))
        if score > best:
            best, runner_up, leader, follower = score, best, index, leader
        elif score > runner_up:
            runner_up, follower = score, index
    return 0.5 * (best + runner_up), leader, follower
