"""Photos as matching reads them: grey, packed into one array, and sampled in patches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

import cv2
import numpy as np

from ..capture.images.pixels import to_single
from ..capture.views import Capture, View
from ..geometry.camera import Camera
from ..jit.kernels import inline
from ..jit.simd import LANES, lane_sums, load, store
from ..jit.threads import in_threads
from ..model.surface import pixel_width

SUBJECT = np.zeros(3)  # where the working frame has it
FULL_SCALE = 60_000.0  # the stored √radiance of 1
MOST_PIXELS = 250e6  # of all pictures; they take 4 bytes each while they are packed
WORKING_BYTES = 60  # of each pixel of a photo that is being read
SAMPLES = 2 * LANES  # of a patch


class Pictures(NamedTuple):
    pixels: np.ndarray  # [P] uint16 √radiance, row after row and view after view
    layout: np.ndarray  # [V, 3] int64: first pixel, width, height
    cameras: list[Camera]
    pixel: float  # the typical width of one at the subject

    @classmethod
    def of(cls, greys: Iterable[tuple[np.ndarray, Camera]]) -> Pictures:
        pixels, cameras = map(list, zip(*greys, strict=True))
        packed = np.concatenate([picture.ravel() for picture in pixels])
        return cls(packed, layout_of(cameras), cameras, pixel_width(cameras, SUBJECT))

    @classmethod
    def read(cls, capture: Capture, pixel: float) -> Pictures:
        """The subject in each photo, with pixels as fine as `pixel` if the photo has them and memory allows."""
        pixel = _affordable(capture, pixel)

        def read(view: View) -> tuple[np.ndarray, Camera]:
            crop = _cropped(capture, pixel, view)
            return grey_of(crop), crop.camera

        return cls.of(in_threads(read, capture.views, bytes_each=WORKING_BYTES * (2 / pixel) ** 2))

    def picture(self, view: int) -> np.ndarray:
        start, width, height = self.layout[view]
        return self.pixels[start : start + width * height].reshape(height, width)

    def cameras_at(self, pixel: float) -> list[Camera]:
        """Reduced until a pixel is that wide at the subject; never enlarged."""
        scales = (min(pixel_width([camera], SUBJECT) / pixel, 1.0) for camera in self.cameras)
        return [
            c.resized(max(round(c.width * x), 2), max(round(c.height * x), 2))
            for c, x in zip(self.cameras, scales, strict=True)
        ]

    def at_pixel(self, pixel: float) -> Pictures:
        cameras = self.cameras_at(pixel)

        def reduced(view: int, camera: Camera) -> tuple[np.ndarray, Camera]:
            return cv2.resize(self.picture(view), (camera.width, camera.height), interpolation=cv2.INTER_AREA), camera

        return Pictures.of(in_threads(reduced, range(len(cameras)), cameras))


def chores_for_pictures(capture: Capture, pixel: float) -> Iterator[Callable[[], object]]:
    """They leave less to do for `Pictures.read`."""
    return capture.photos.reading_ahead(capture.views, partial(_cropped, capture, _affordable(capture, pixel)))


def _affordable(capture: Capture, pixel: float) -> float:
    return max(pixel, 2 * (len(capture.views) / MOST_PIXELS) ** 0.5)  # The subject is 2 across.


def _cropped(capture: Capture, pixel: float, view: View) -> View:
    return capture.photos.subject(view, pixel_width([view.camera], SUBJECT) / pixel, masked=False, outlined=False)


def grey_of(view: View) -> np.ndarray:
    """[H, W] uint16. Under the root, a sensor's noise is about the same in light and dark."""
    radiance = cv2.transform(to_single(view.color), np.array([[0.3, 0.45, 0.25]]))
    return (np.sqrt(radiance.clip(0, 1)) * FULL_SCALE).astype(np.uint16)


def layout_of(cameras: Iterable[Camera]) -> np.ndarray:
    sizes = np.array([(camera.width, camera.height) for camera in cameras], np.int64)
    return np.column_stack([np.cumsum(sizes.prod(1)) - sizes.prod(1), sizes])


class Patch(NamedTuple):
    """Where a patch is sampled. What a quadratic explains is shading, which moves with the flash."""

    offsets: np.ndarray  # [2, SAMPLES] float32: a sunflower that fills a disc evenly
    shading: np.ndarray  # [6, SAMPLES] float32: an orthonormal basis of the quadratics, the constant first
    noise: float  # the sum of squares that noise leaves

    @classmethod
    def of(cls, radius: float, noise: float) -> Patch:
        reach, angle = np.sqrt((np.arange(SAMPLES) + 0.5) / SAMPLES), np.arange(SAMPLES) * np.pi * (3 - 5**0.5)
        x, y = reach * np.cos(angle), reach * np.sin(angle)
        shading = np.linalg.qr(np.column_stack([np.ones(SAMPLES), x, y, x * x, x * y, y * y]))[0].T
        arrays = (np.ascontiguousarray(rows, np.float32) for rows in ([radius * x, radius * y], shading))
        return cls(next(arrays), next(arrays), SAMPLES * (noise * FULL_SCALE) ** 2)


@inline
def along(values: np.ndarray, start: int, first: Any, second: Any) -> Any:
    """The products of a patch's two vectors with those at `start`; their lanes sum to the dot product."""
    return load(values, start) * first + load(values, start + LANES) * second


@inline
def shading_terms(patch: Patch, a: Any, b: Any) -> Any:
    """Six vectors whose lanes sum to the coefficients of the shading in the patch `a`, `b`."""
    basis = patch.shading
    linear = along(basis, 0, a, b), along(basis, SAMPLES, a, b), along(basis, 2 * SAMPLES, a, b)
    return (*linear, along(basis, 3 * SAMPLES, a, b), along(basis, 4 * SAMPLES, a, b), along(basis, 5 * SAMPLES, a, b))


@inline
def without_shading(patch: Patch, a: Any, b: Any, sums: np.ndarray) -> tuple[Any, Any]:
    """Leaves the coefficients at the start of `sums` [LANES]."""
    store(sums, 0, lane_sums(shading_terms(patch, a, b)))
    for term in range(len(patch.shading)):
        a -= load(patch.shading, term * SAMPLES) * sums[term]
        b -= load(patch.shading, term * SAMPLES + LANES) * sums[term]
    return a, b
