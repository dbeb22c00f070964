"""Finding a 24-patch ColorChecker in a photo: squares that lie on a grid and have its colours."""

from collections.abc import Iterator
from itertools import product

import cv2
import numpy as np
from skimage.color import lab2xyz

from ..options import OPTIONS
from .spaces import from_d50

# X-Rite's L*a*b* (D50) for charts made since November 2014, row by row from the brown corner.
# fmt: off
_LAB = [
    (37.54, 14.37, 14.92), (64.66, 19.27, 17.50), (49.32, -3.82, -22.54),
    (43.46, -12.74, 22.72), (54.94, 9.61, -24.79), (70.48, -32.26, -0.37),
    (62.73, 35.83, 56.50), (39.43, 10.75, -45.17), (50.57, 48.64, 16.67),
    (30.10, 22.54, -20.87), (71.77, -24.13, 58.19), (71.51, 18.24, 67.37),
    (28.37, 15.42, -49.80), (54.38, -39.72, 32.27), (42.43, 51.05, 28.62),
    (81.80, 2.67, 80.41), (50.63, 51.28, -14.12), (49.57, -29.71, -28.32),
    (95.19, -1.03, 2.93), (81.29, -0.57, 0.44), (66.89, -0.75, -0.06),
    (50.76, -0.13, 0.14), (35.63, -0.46, -0.48), (20.64, 0.07, -0.46),
]
# fmt: on
ALBEDOS = from_d50(lab2xyz(np.array(_LAB), illuminant="D50"))  # [24, 3] linear sRGB; cyan's red is negative
MID_GREYS = slice(19, 22)  # white may clip, and glare lifts the dark ones

_CELLS = np.array([(column, row) for row in range(4) for column in range(6)])


def find_chart(color: np.ndarray) -> np.ndarray | None:
    """The patches [24, 3] of a chart in the linear photo [H, W, 3], which may be turned, tilted or mirrored."""
    centres, sides = _squares(color)
    found = [patches for grid in _grids(centres, sides) for patches in _readings(color, *grid)]
    best = max(found, key=_likeness, default=None)
    return best if best is not None and _likeness(best) > OPTIONS.least_likeness else None


def _squares(color: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Centres [N, 2] and sides [N] of the plain, roughly square areas."""
    smooth = cv2.GaussianBlur(np.sqrt(color / max(float(np.percentile(color, 99)), 1e-6)), (0, 0), 1.0)
    change = cv2.morphologyEx(smooth, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)).max(axis=2)
    squares: list[tuple[float, float, float]] = []
    for limit in OPTIONS.plain_changes:
        for outline in cv2.findContours((change < limit).astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]:
            area = cv2.contourArea(outline, oriented=True)  # holes run the other way round, and are positive
            if not 25 < -area < change.size / 24:
                continue
            (x, y), size, _ = cv2.minAreaRect(outline)
            is_filled = -area > OPTIONS.square_fill * size[0] * size[1]
            is_square = is_filled and max(size) < OPTIONS.square_aspect * min(size)
            if is_square and all(np.hypot(x - u, y - v) > side / 2 for u, v, side in squares):
                squares.append((x, y, np.sqrt(-area)))
    table = np.array(squares).reshape(-1, 3)
    return table[:, :2], table[:, 2]


def _grids(centres: np.ndarray, sides: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each grid as its homography from cells to pixels [3, 3], and the cells that hold a square [M, 2]."""
    tried = np.zeros(len(centres))
    for seed, (centre, side) in enumerate(zip(centres, sides, strict=True)):
        alike = np.flatnonzero((sides > side / OPTIONS.square_sizes) & (sides < side * OPTIONS.square_sizes))
        if tried[seed] >= 3 or len(alike) < OPTIONS.fewest_squares:
            continue
        points = centres[alike]
        steps = sorted(points - centre, key=np.linalg.norm)[1:5]
        across = [s for s in steps if abs(s @ steps[0]) < 0.5 * np.linalg.norm(s) * np.linalg.norm(steps[0])]
        if not across:
            continue
        to_pixels = np.vstack([np.column_stack([steps[0], across[0], centre]), [0, 0, 1]])
        for reach in (2, 3, 5):  # outwards, as the perspective becomes known
            places = _transform(points, np.linalg.pinv(to_pixels))
            cells = places.round()
            on_grid = (np.abs(places - cells).max(axis=1) < OPTIONS.off_grid) & (np.abs(cells).max(axis=1) <= reach)
            better = cv2.findHomography(cells[on_grid], points[on_grid])[0] if on_grid.sum() >= 6 else None
            to_pixels = to_pixels if better is None else better
        if on_grid.sum() >= OPTIONS.fewest_squares:
            tried[alike[on_grid]] += 1
            yield to_pixels, cells[on_grid]


def _readings(color: np.ndarray, to_pixels: np.ndarray, cells: np.ndarray) -> Iterator[np.ndarray]:
    """The patches [24, 3] for each way to lay the chart on the grid."""
    spots = np.array(list(product(np.linspace(-0.2, 0.2, 5), repeat=2)))
    for layout, corner in product((_CELLS, _CELLS[:, ::-1]), product(range(-5, 1), repeat=2)):
        if ((cells >= corner) & (cells <= layout[-1] + corner)).all(axis=1).sum() < OPTIONS.fewest_squares:
            continue
        pixels = _transform((layout + corner)[:, None] + spots, to_pixels).round()
        if ((pixels >= 0) & (pixels < color.shape[1::-1])).all():
            x, y = pixels.astype(int).T
            patches = np.median(color[y, x], axis=0).reshape(4, 6, 3)
            for down, right in product((1, -1), repeat=2):
                yield patches[::down, ::right].reshape(24, 3)


def _transform(points: np.ndarray, homography: np.ndarray) -> np.ndarray:
    return cv2.perspectiveTransform(points.reshape(-1, 1, 2).astype(float), homography).reshape(points.shape)


def _likeness(patches: np.ndarray) -> float:
    """The worst channel's correlation with the chart, on which exposure and white balance have no effect."""
    seen, known = (np.sqrt(values.clip(0)) for values in (patches, ALBEDOS))
    seen, known = seen - seen.mean(axis=0), known - known.mean(axis=0)
    spread = np.linalg.norm(seen, axis=0) * np.linalg.norm(known, axis=0)
    return float(((seen * known).sum(axis=0) / (spread + 1e-9)).min())
