"""Lay each photo on the others: a small smooth warp, a smooth gain, and how sharp it is in each place.

Poses, lens and shape are never exact, and an average of photos that disagree by a pixel is a blur.
"""

import cv2
import numpy as np

from ...jit.kernels import serial_kernel
from ...jit.simd import LANES
from ...jit.threads import in_threads
from . import guides as g
from . import relief as r
from .blocks import Blocks
from .options import ALIGNMENT, SOLVER, AlignmentOptions, SolverOptions
from .relief import GreyPhotos, edge_weight, matte_weight, new_sights, solve_block

_SUMS = 16  # of a cell: a 3 × 4 system for two shifts and a gain; the photo's fine contrast and all photos'; the coarse
_PARTS = 8  # of the texels, however many threads there are, so that the sums round alike


class Alignment:
    """Keeps the guides' shifts, gains and sharpness up to date. `blocks` are a sample of the texels."""

    def __init__(self, guides: g.Guides, options: AlignmentOptions = ALIGNMENT) -> None:
        self._options = options
        width, height = guides.layout[:, 1:].max(0) // options.cell + 1
        self._shift = np.zeros((len(guides.layout), height, width, 2))
        self._log_gain = np.zeros(self._shift.shape[:3])

    def unwarp(self, guides: g.Guides) -> None:
        self._shift[:] = 0
        guides.planes[[g.SHIFT_X, g.SHIFT_Y]] = g.encoded(g.MIDDLE)

    def step(self, photos: GreyPhotos, blocks: Blocks, warp: bool, gain: bool) -> None:
        options = self._options
        sums = np.zeros((*self._log_gain.shape, _SUMS))

        def compared(data: np.ndarray) -> np.ndarray:
            own = np.zeros(sums.shape, np.float32)
            _compare(
                photos, SOLVER._replace(coarse_step=options.coarse_step), data, new_sights(photos), options.cell, own
            )
            return own

        for part in in_threads(compared, np.array_split(blocks.data, _PARTS), bytes_each=sums.nbytes):
            sums += part

        def blurred(values: np.ndarray, width: float) -> np.ndarray:
            return np.array(
                list(in_threads(lambda x: cv2.GaussianBlur(x, (0, 0), width, borderType=cv2.BORDER_CONSTANT), values))
            )

        def typical(values: np.ndarray) -> float:
            return float(values.sum() / max(np.count_nonzero(sums[..., 10]), 1)) + 1e-12

        if warp:
            system = blurred(sums[..., :12], options.warp_width).reshape(*sums.shape[:3], 3, 4)
            hold = options.warp_hold * typical(sums[..., [0, 5]]) / 2
            system[..., :3] += np.diag([hold, hold, 1e-3 * typical(sums[..., 10])])
            system[..., :2, 3] += hold * self._shift
            change = np.linalg.solve(system[..., :3], system[..., 3:])[..., :2, 0]
            self._shift = (self._shift - change).clip(-options.longest_shift, options.longest_shift)
        if gain:
            firmness, excess = np.moveaxis(blurred(sums[..., 10:12], options.gain_width), 3, 0)
            hold, limit = options.gain_hold * typical(sums[..., 10]), np.log(options.gain_limit)
            self._log_gain = (self._log_gain - (excess + hold * self._log_gain) / (firmness + hold)).clip(-limit, limit)
        # A grazing light gives relief more contrast at every scale. Only the fine against the coarse tells of focus.
        floors = 1e-3 * np.repeat([typical(sums[..., 13]), typical(sums[..., 15])], 2)
        fine, usual_fine, coarse, usual_coarse = np.moveaxis(
            blurred(sums[..., 12:], options.sharpness_width) + floors, 3, 0
        )
        x, y = np.moveaxis(self._shift + g.MIDDLE, 3, 0)
        sharpness = fine / usual_fine / (coarse / usual_coarse)
        fields = {g.SHIFT_X: x, g.SHIFT_Y: y, g.GAIN: np.exp(self._log_gain), g.SHARPNESS: sharpness}

        def put(photo: int) -> None:
            _, width, height = photos.guides.layout[photo]
            for plane, cells in fields.items():
                enlarged = cv2.resize(cells[photo].astype(np.float32), None, fx=options.cell, fy=options.cell)
                photos.guides.put(plane, photo, enlarged[:height, :width])

        list(in_threads(put, range(len(sums))))


@serial_kernel
def _compare(
    photos: GreyPhotos, options: SolverOptions, data: np.ndarray, sights: np.ndarray, cell: int, sums: np.ndarray
) -> None:
    for block in range(len(data)):
        count = solve_block(photos, options, data, block, sights)
        for lane in range(LANES):
            total = contrast = coarse = 0.0
            for sight in range(count):
                weight = sights[sight, r.WEIGHT, lane] * matte_weight(sights[sight, r.GLOSS, lane])
                total, contrast = total + weight, contrast + weight * sights[sight, r.CONTRAST, lane]
                coarse += weight * sights[sight, r.COARSE_CONTRAST, lane]
            for sight in range(count):
                own = sights[sight, :, lane]
                if own[r.WEIGHT] <= 0 or own[r.CLIPPED] > 0.1:
                    continue
                matte, residual = own[r.WEIGHT] * matte_weight(own[r.GLOSS]), own[r.VALUE] - own[r.MODEL]
                weight = matte * edge_weight(options, own[r.MODEL], residual)
                into = sums[int(own[r.PHOTO]), int(own[r.ROW] + 0.5) // cell, int(own[r.COLUMN] + 0.5) // cell]
                terms = own[r.SLOPE_X], own[r.SLOPE_Y], own[r.MODEL], residual
                for row in range(3):
                    for column in range(4):
                        into[4 * row + column] += weight * terms[row] * terms[column]
                into[12] += matte * own[r.CONTRAST]
                into[13] += matte * contrast / total
                into[14] += matte * own[r.COARSE_CONTRAST]
                into[15] += matte * coarse / total
